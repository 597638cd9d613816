"""The contrast-aware multiscale banding index (Tandon, Afonso, Sole and Krasula, 2021)."""

from collections.abc import Iterator

import torch
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.cambi import MASK_SIDE, SCALE_WEIGHTS, STEPS, TEXTURED, Settings
from torch import Tensor
from torch.nn.functional import interpolate, pad

from gpuqa.operations import to_integer, widest_float

_SAMPLES_AT_ONCE = 1 << 21
_MAP_ROWS = 360
_BAND_LINES = 128  # An 8K frame takes 265 MB in 64 bits, so it is worked on in bands and in narrow types.


def measure(frames: Frames) -> Tensor:
    """`[N, 5]`: at each scale, the mean of the highest contrasts, as a share of the window."""
    settings, columns = Settings(**frames.options), []
    for picture in _scales(frames, settings):
        contrasts = _contrasts(picture, settings).flatten(1)
        columns.append(contrasts.topk(settings.worst_count(*picture.shape[1:]), sorted=False).values.mean(1))
    return torch.stack(columns, 1)


def quality_map(frames: Frames) -> Tensor:
    """`[N, H, W]`: the weighted contrasts of all scales. A large one is sampled, which is enough to see."""
    settings = Settings(**frames.options)
    scales = [
        _contrasts(picture, settings, every=-(-min(picture.shape[1:]) // _MAP_ROWS)).float()
        for picture in _scales(frames, settings)
    ]
    total = torch.zeros_like(frames.dist[0], dtype=torch.float32)
    for weight, contrasts in zip(SCALE_WEIGHTS, scales, strict=True):
        total += interpolate(weight * contrasts[:, None], total.shape[1:], mode="bilinear")[:, 0]
    return total


def _scales(frames: Frames, settings: Settings) -> Iterator[Tensor]:
    """Each scale's 10-bit levels where the picture is smooth, and elsewhere `TEXTURED`."""
    bands, levels = frames.dist[0].split(_BAND_LINES, 1), int(frames.peak) + 1
    picture = torch.empty_like(frames.dist[0], dtype=torch.int16)
    for band, into in zip(bands, picture.split(_BAND_LINES, 1), strict=True):
        into[:] = (to_integer(band) * 2048 // levels + 1) // 2
    if nearest := settings.encode_samples(*picture.shape[1:]):
        picture = picture[:, nearest[0]][:, :, nearest[1]]
    if settings.dithered:
        picture += _next(picture, -2)
        picture += _next(picture, -1)
        picture //= 4
    smooth = _flat_counts(picture) >= settings.least_flat
    for stride in settings.strides():
        picture, smooth = _mode_filtered(picture[:, ::stride, ::stride]), smooth[:, ::stride, ::stride]
        yield torch.where(smooth, picture, TEXTURED)


def _flat_counts(picture: Tensor) -> Tensor:
    """Around each sample, how many equal their neighbours to the right and below."""
    flat = _next(picture, -1).eq_(picture).mul_(_next(picture, -2).eq_(picture))
    counts = pad(flat, [MASK_SIDE // 2] * 4)
    for axis in (1, 2):
        counts = counts.unfold(axis, MASK_SIDE, 1).sum(-1, dtype=picture.dtype)
    return counts


def _next(picture: Tensor, axis: int) -> Tensor:
    """Each sample's neighbour. The last is its own."""
    side = picture.shape[axis]
    return torch.cat([picture.narrow(axis, 1, side - 1), picture.narrow(axis, side - 1, 1)], axis)


def _mode_filtered(picture: Tensor) -> Tensor:
    """The commonest of three samples, or else the least: across, then down. The outer rows are kept."""

    def mode(a: Tensor, b: Tensor, c: Tensor) -> Tensor:
        return torch.where((a == b) | (a == c), a, torch.where(b == c, b, a.minimum(b).minimum(c)))

    across, result = picture.clone(), picture.clone()
    for rows, into in zip(picture.split(_BAND_LINES, 1), across.split(_BAND_LINES, 1), strict=True):
        into[..., 1:-1] = mode(rows[..., :-2], rows[..., 1:-1], rows[..., 2:])
    for columns, into in zip(across.split(_BAND_LINES, 2), result.split(_BAND_LINES, 2), strict=True):
        into[:, 1:-1] = mode(columns[:, :-2], columns[:, 1:-1], columns[:, 2:])
    return result


def _contrasts(picture: Tensor, settings: Settings, every: int = 1) -> Tensor:
    """The most, over the visible steps d, of d p q / (p + q).

    p is the share of a sample's window that has its level, and q the greater share that is d above or below.
    """
    side, (lowest, highest) = settings.window, picture.new_tensor(settings.visible).T
    padded = pad(picture, [side // 2] * 4, value=TEXTURED)
    windows, picture = padded.unfold(1, side, every).unfold(2, side, every), picture[:, ::every, ::every]
    contrasts = torch.zeros_like(picture, dtype=widest_float(picture.device))
    steps = torch.arange(1, STEPS + 1, device=picture.device)
    for some in (picture <= highest.max()).nonzero().split(_SAMPLES_AT_ONCE // side**2):
        where, beyond = some.unbind(1), STEPS + 1
        level = picture[where][:, None].long()
        bins = (windows[where].flatten(1) - level).clamp(-beyond, beyond) + beyond
        shares = contrasts.new_zeros(len(some), 2 * beyond + 1)
        shares = shares.scatter_add(1, bins, contrasts.new_ones(1).expand(bins.shape)) / side**2
        own, other = shares[:, beyond, None], shares[:, beyond + steps].maximum(shares[:, beyond - steps])
        visible = (lowest <= level) & (level <= highest)
        contrasts[where] = (visible * steps * own * other / (own + other)).amax(1)
    return contrasts
