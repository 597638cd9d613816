"""The CPU kernels as functions of NumPy arrays `[N, H, W]`: uint8, uint16, or for SSIM float32.

Rows and frames may be padded, unaligned or read-only. Each function releases the GIL and may use `threads`.
Samples above `peak` are safe to pass, but then only the highest sample of `differences` is right.
"""

from collections.abc import Sequence

import numpy as np

from gpuqa_kernels.constants import (
    DIFFERENCE_SUMS,
    LARGEST,
    MS_SSIM_LEAST_SIDE,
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

_SMALL_SCRATCH_BYTES = 1 << 16
_MOST_SSIM_TILE_ROWS = 144
_MOST_SHORT_PEAK = 1023
_SAMPLES_SHRUNK_AT_ONCE = 1 << 21
_VARIANTS = {np.dtype(name): name for name in ("uint8", "uint16", "float32")}


def differences(ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1) -> np.ndarray:
    """int64 `[N, 5]`: the sums of e^2, e and |e|, the largest |e|, and the highest sample."""
    kernel = _kernel("differences", ref, dist, least=1, short=peak <= _MOST_SHORT_PEAK)
    return _join_differences(_bands(kernel, ref, dist, ref.shape[1], 4, DIFFERENCE_SUMS, (), 0, threads))


def ssim_ffmpeg(
    ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The result of `differences`, and the mean SSIM `[N, 1]`, from one pass."""
    kernel = _kernel("ssim_ffmpeg", ref, dist, least=8, short=peak <= _MOST_SHORT_PEAK)
    _, height, width = ref.shape
    scratch_bytes = 64 * (width // 4 + 64)
    settings = ssim_ffmpeg_constants(peak)
    bands = _bands(kernel, ref, dist, height, 4, DIFFERENCE_SUMS + 1, settings, scratch_bytes, threads)
    return _join_differences(bands[..., :-1]), _join(bands[..., -1:])


def ssim(ref: np.ndarray, dist: np.ndarray, peak: float, downscale: int = 1, threads: int = 1) -> np.ndarray:
    """The mean SSIM `[N]`."""
    check_planes(ref, dist, least=SSIM_WINDOW * downscale)
    if downscale == 1:
        return _ssim_terms(ref, dist, peak, threads)[:, 0]
    step = downscaling(ref.shape[1], ref.shape[2], downscale)
    small = (_shrink(ref[some], dist[some], step, threads) for some in _few_frames_at_a_time(ref, threads))
    return np.concatenate([_ssim_terms(*pair, peak, threads)[:, 0] for pair in small])


def ms_ssim(ref: np.ndarray, dist: np.ndarray, peak: float, threads: int = 1) -> np.ndarray:
    """`[N, 5]`: the mean contrast-structure term at four scales, and the mean SSIM at the fifth."""
    check_planes(ref, dist, least=MS_SSIM_LEAST_SIDE)
    means = np.empty((len(ref), len(MS_SSIM_WEIGHTS)))
    for some in _few_frames_at_a_time(ref, threads):
        pair = ref[some], dist[some]
        for scale in range(len(MS_SSIM_WEIGHTS) - 1):
            means[some, scale] = _ssim_terms(*pair, peak, threads)[:, 1]
            pair = _shrink(*pair, halving(*pair[0].shape[1:]), threads)
        means[some, -1] = _ssim_terms(*pair, peak, threads)[:, 0]
    return means


def bi_psnr(ref: np.ndarray, dist: np.ndarray, peak: int, threads: int = 1) -> np.ndarray:
    """int64 `[N, 1]`: the squared error left after the best remapping of the levels of `dist`."""
    kernel = _kernel("bi_psnr", ref, dist, least=1, short=peak <= _MOST_SHORT_PEAK)
    levels, height = max(256, 1 << peak.bit_length()), ref.shape[1]
    return _bands(kernel, ref, dist, height, height, 1, (levels,), 49 * levels, threads)[0].view(np.int64)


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


def _few_frames_at_a_time(planes: np.ndarray, threads: int) -> list[slice]:
    """So that the shrunken copies of a long batch never exist all at once."""
    count = threads * max(1, _SAMPLES_SHRUNK_AT_ONCE // planes[0].size)
    return [slice(first, first + count) for first in range(0, len(planes), count)]


def _shrink(
    ref: np.ndarray, dist: np.ndarray, step: Shrinking, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    kernel = _kernel("shrink", ref, dist, least=step.factor)
    pitch = -(-step.width // 16) * 16  # The kernel writes whole vectors.
    small = np.empty((1, len(ref), 2, step.height, pitch), np.float32)
    parts = [part._replace(band=0) for part in share_out(ref.shape, step.height, 1, threads)]
    run_kernel(
        kernel, ref, dist, small, parts, (*step, pitch), 4 * (ref.shape[2] + 2 * step.factor + 128), threads
    )
    return small[0, :, 0, :, : step.width], small[0, :, 1, :, : step.width]


def _kernel(
    operation: str, ref: np.ndarray, dist: np.ndarray, least: int, short: bool = False
) -> NativeFunction:
    """`short` asks for 16-bit arithmetic on uint16, which is faster but holds only 10 bits."""
    check_planes(ref, dist, least)
    variant = _VARIANTS[ref.dtype]
    return native_function(operation, "uint10" if short and variant == "uint16" else variant)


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
    run_kernel(kernel, ref, dist, out, parts, settings, scratch_bytes, threads)
    return out


def _join(bands: np.ndarray) -> np.ndarray:
    return bands[0] if len(bands) == 1 else bands.sum(0)


def _join_differences(bands: np.ndarray) -> np.ndarray:
    bands = bands.view(np.int64)
    if len(bands) == 1:
        return bands[0]
    return np.concatenate([bands[..., :LARGEST].sum(0), bands[..., LARGEST:].max(0)], axis=1)
