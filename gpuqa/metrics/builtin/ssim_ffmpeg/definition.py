"""The SSIM of FFmpeg's filter and x264: unweighted 8x8 windows, one every 4 samples."""

from gpuqa_kernels.constants import ssim_ffmpeg_constants
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.operations import block_sums, to_exact, widest_float


def measure(frames: Frames) -> Tensor:
    x, y = to_exact(frames.ref[0]), to_exact(frames.dist[0])
    sum_x, sum_y = _window_sums(x), _window_sums(y)
    means = sum_x * sum_x + sum_y * sum_y
    mean_error = (sum_x - sum_y) ** 2
    variances = 64 * _window_sums(x * x + y * y) - means
    variance_error = 64 * _window_sums((x - y) ** 2) - mean_error

    real = x.dtype if x.is_floating_point() else widest_float(x.device)
    c1, c2 = ssim_ffmpeg_constants(frames.peak)
    luminance = 1 - mean_error.to(real) / (means.to(real) + c1)
    structure = 1 - variance_error.to(real) / (variances.to(real) + c2)
    return (luminance * structure).mean((-2, -1))


def _window_sums(picture: Tensor) -> Tensor:
    sums = block_sums(picture, 4)
    tall = sums[..., :-1, :] + sums[..., 1:, :]
    return tall[..., :-1] + tall[..., 1:]
