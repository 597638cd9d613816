"""The CPU kernels as functions of NumPy arrays `[N, H, W]`: uint8, uint16, or for SSIM float32.

Rows and frames may be padded, unaligned or read-only. Each function releases the GIL and may use `threads`.
Samples above `peak` are safe to pass, but then only the highest sample of `differences` is right.
"""

from collections.abc import Sequence

import numpy as np

from gpuqa_kernels.constants import (
    DIFFERENCE_SUMS,
    LARGEST,
    MS_SSIM_WEIGHTS,
    SSIM_WINDOW,
    Shrinking,
    downscaling,
    halving,
    ssim_constants,
    ssim_ffmpeg_constants,
)
from gpuqa_kernels.cpu.native.cache import NativeFunction, native_function
from gpuqa_kernels.cpu.native.threads import run_kernel, share_out
from gpuqa_kernels.planes import check_planes

_SMALL_SCRATCH_BYTES = 1 << 15
_MOST_SSIM_TILE_ROWS = 144
_MOST_SHORT_PEAK = 1023


def differences(ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1) -> np.ndarray:
    """int64 `[N, 5]`: the sums of e^2, e and |e|, the largest |e|, and the highest sample."""
    kernel = _integer_kernel("differences", ref, dist, peak, least=1)
    return _join_differences(_bands(kernel, ref, dist, ref.shape[1], 4, DIFFERENCE_SUMS, (), 0, threads))


def ssim_ffmpeg(
    ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The result of `differences`, and the mean SSIM `[N]`, from one pass."""
    kernel = _integer_kernel("ssim_ffmpeg", ref, dist, peak, least=8)
    _, height, width = ref.shape
    scratch_bytes = 64 * (width // 4 + 64)
    settings = ssim_ffmpeg_constants(peak)
    bands = _bands(kernel, ref, dist, height, 4, DIFFERENCE_SUMS + 1, settings, scratch_bytes, threads)
    windows = (height // 4 - 1) * (width // 4 - 1)
    return _join_differences(bands[..., :-1]), 1 - _join(bands[..., -1]) / windows


def ssim(ref: np.ndarray, dist: np.ndarray, peak: float, downscale: int = 1, threads: int = 1) -> np.ndarray:
    """The mean SSIM `[N]`."""
    check_planes(ref, dist, least=SSIM_WINDOW * downscale)
    if downscale > 1:
        ref, dist = _shrink(ref, dist, downscaling(ref.shape[1], ref.shape[2], downscale), threads)
    return _ssim_terms(ref, dist, peak, threads)[:, 0]


def ms_ssim(ref: np.ndarray, dist: np.ndarray, peak: float, threads: int = 1) -> np.ndarray:
    """`[N, 5]`: the mean contrast-structure term at four scales, and the mean SSIM at the fifth."""
    means = np.empty((len(ref), len(MS_SSIM_WEIGHTS)))
    for scale in range(len(MS_SSIM_WEIGHTS) - 1):
        means[:, scale] = _ssim_terms(ref, dist, peak, threads)[:, 1]
        ref, dist = _shrink(ref, dist, halving(ref.shape[1], ref.shape[2]), threads)
    means[:, -1] = _ssim_terms(ref, dist, peak, threads)[:, 0]
    return means


def bi_psnr(ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1) -> np.ndarray:
    """int64 `[N, 1]`: the squared error left after the best remapping of the levels of `dist`."""
    kernel = _integer_kernel("bi_psnr", ref, dist, peak, least=1)
    levels, height = max(256, 1 << peak.bit_length()), ref.shape[1]
    return _bands(kernel, ref, dist, height, height, 1, (levels,), 128 * levels, threads)[0].view(np.int64)


def vqm(ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1) -> np.ndarray:
    """`[N, 2]`: the mean and the largest difference in visible contrast."""
    kernel = _kernel("vqm", ref, dist, least=8)
    rows, columns = ref.shape[1] & -8, ref.shape[2] & -8
    bands = _bands(kernel, ref, dist, rows, 8, 2, (255 / peak,), _SMALL_SCRATCH_BYTES, threads)
    return np.stack([_join(bands[..., 0]) / (rows * columns), bands[..., 1].max(0)], axis=1)


def _ssim_terms(ref: np.ndarray, dist: np.ndarray, peak: float, threads: int) -> np.ndarray:
    """`[N, 2]`: the means of SSIM and of its contrast-structure term."""
    kernel = _kernel("ssim", ref, dist, least=SSIM_WINDOW)
    rows, columns = ref.shape[1] - SSIM_WINDOW + 1, ref.shape[2] - SSIM_WINDOW + 1
    tiles = -(-rows // _MOST_SSIM_TILE_ROWS)
    tile_rows = -(-rows // tiles)  # Set by the size alone, so that threads do not change the rounding.
    settings = (*ssim_constants(peak), tile_rows)
    bands = _bands(kernel, ref, dist, rows, tile_rows, 2, settings, _SMALL_SCRATCH_BYTES, threads)
    return 1 - _join(bands) / (rows * columns)


def _shrink(
    ref: np.ndarray, dist: np.ndarray, step: Shrinking, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    kernel = _kernel("shrink", ref, dist, least=step.factor)
    pitch = -(-step.width // 16) * 16  # The kernel writes whole vectors.
    small = np.empty((1, len(ref), 2, step.height, pitch), np.float32)
    parts = [part._replace(band=0) for part in share_out(ref.shape, step.height, 1, threads)]
    run_kernel(kernel, ref, dist, small, parts, (*step, pitch), 4 * (ref.shape[2] + 2 * step.factor + 128))
    return small[0, :, 0, :, : step.width], small[0, :, 1, :, : step.width]


def _kernel(operation: str, ref: np.ndarray, dist: np.ndarray, least: int) -> NativeFunction:
    check_planes(ref, dist, least)
    return native_function(operation, _VARIANTS[ref.dtype])


_VARIANTS = {np.dtype(name): name for name in ("uint8", "uint16", "float32")}


def _integer_kernel(
    operation: str, ref: np.ndarray, dist: np.ndarray, peak: int, least: int
) -> NativeFunction:
    check_planes(ref, dist, least)
    variant = _VARIANTS[ref.dtype]
    return native_function(
        operation, "uint10" if variant == "uint16" and peak <= _MOST_SHORT_PEAK else variant
    )


def _bands(
    kernel: NativeFunction,
    ref: np.ndarray,
    dist: np.ndarray,
    rows: int,
    grain: int,
    results: int,
    settings: Sequence[float],
    scratch_bytes: int,
    threads: int,
) -> np.ndarray:
    """Run a kernel, and return the `results` 64-bit words of each band of each frame, typed as float64."""
    parts = share_out(ref.shape, rows, grain, threads)
    out = np.zeros((parts[-1].band + 1, len(ref), results))
    run_kernel(kernel, ref, dist, out, parts, settings, scratch_bytes)
    return out


def _join(bands: np.ndarray) -> np.ndarray:
    return bands[0] if len(bands) == 1 else bands.sum(0)


def _join_differences(bands: np.ndarray) -> np.ndarray:
    bands = bands.view(np.int64)
    if len(bands) == 1:
        return bands[0]
    return np.concatenate([bands[..., :LARGEST].sum(0), bands[..., LARGEST:].max(0)], axis=1)
