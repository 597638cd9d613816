"""The perceptual metrics as functions of tensors. Ranges, results and gradients are as in `functional`."""

import math
from dataclasses import replace
from typing import Any, Unpack

import torch
from gpuqa_kernels.frames import Frames
from torch import Tensor

from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.tensors.checks import check_pair
from gpuqa.metrics.tensors.functional import Settings, guarded, run_calls, usable_backends, without_channels
from gpuqa.operations import to_float
from gpuqa.video import Colour, VideoFormat


def ssimulacra2(ref: Tensor, dist: Tensor, *, transfer: str = "srgb", **settings: Unpack[Settings]) -> Tensor:
    """Of RGB pictures `[..., 3, H, W]`: 100 if they are equal, 70 at high quality, and below 0 when very bad.

    >>> picture = torch.rand(2, 3, 32, 32)
    >>> ssimulacra2(picture, picture, data_range=1.0)
    tensor([100., 100.])
    """
    return _score("ssimulacra2", ref, dist, {"transfer": transfer}, **settings)


def ciede2000(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """Of sRGB pictures `[..., 3, H, W]`: 45 - 20 log10 of the mean colour difference, up to a cap of 100."""
    return _score("ciede2000", ref, dist, {}, **settings)


def delta_e_itp(
    ref: Tensor, dist: Tensor, *, transfer: str, primaries: str = "auto", **settings: Unpack[Settings]
) -> Tensor:
    """Of R'G'B' pictures `[..., 3, H, W]`: the mean colour difference, in steps that can just be seen.

    `transfer` is pq, hlg, bt1886 or srgb. The usual primaries are bt2020 for the first two, and else bt709.

    >>> grey = torch.full((3, 8, 8), 500, dtype=torch.int16)
    >>> round(delta_e_itp(grey, grey + 1, transfer="pq", bits=10).item(), 4)
    0.7038
    """
    return _score("delta_e_itp", ref, dist, {"transfer": transfer, "primaries": primaries}, **settings)


def psnr_hvs(ref: Tensor, dist: Tensor, **settings: Unpack[Settings]) -> Tensor:
    """Of luma `[..., H, W]`, in dB. Floats get the DCT without its rounding, and so differ a little."""
    return _score("psnr_hvs", ref, dist, {}, **settings)


def xpsnr(ref: Tensor, dist: Tensor, *, fps: float, **settings: Unpack[Settings]) -> Tensor:
    """Of each frame of luma clips `[..., T, H, W]`, in dB. As in FFmpeg, black comes before the first."""
    return _score("xpsnr", ref, dist, {"fps": fps}, **settings)


def _score(
    name: str, ref: Tensor, dist: Tensor, options: dict[str, Any],
    bits: int | None = None, data_range: float | None = None, backend: str = "auto",
) -> Tensor:  # fmt: skip
    metric = METRICS.get(name)
    is_rgb = metric.picture != "yuv"
    pictures = check_pair(metric, ref, dist, bits, data_range, options)
    ref, dist, plane, shape = pictures.ref, pictures.dist, pictures.plane, pictures.leading_shape
    backends = usable_backends(backend, ref, dist)
    kept = without_channels(name, pictures) if is_rgb else shape
    if not len(ref):
        return to_float(ref.new_empty(kept))
    depth = 8 if ref.is_floating_point() else max(8, int(plane.peak).bit_length())
    video = VideoFormat(plane.width, plane.height, "444", depth, full_range=True)
    recipe = metric.recipe(Setup(video, Colour(rgb=is_rgb), planes="y"), plane.options)
    if plane.peak != video.peak:
        ref = to_float(ref) * (video.peak / plane.peak)
        dist = to_float(dist) * (video.peak / plane.peak)
        backends = []
    if is_rgb:
        frames = Frames([ref[1::3], ref[2::3], ref[::3]], [dist[1::3], dist[2::3], dist[::3]], video.peak)
    else:
        delayed = (_delayed(ref, math.prod(shape[-1:]), age + 1) for age in range(recipe.neighbours))
        frames = Frames(
            [ref],
            [dist],
            video.peak,
            earlier=[Frames([picture], [picture], video.peak) for picture in delayed],
        )
    ((_, sums),) = run_calls(list(recipe.calls), backends, replace(frames, threads=plane.threads))
    values = recipe.score([sums])[recipe.columns[0].name]
    values = values.to(pictures.ref.dtype) if pictures.ref.is_floating_point() else values
    return guarded(name, values, pictures, {}).view(kept)


def _delayed(frames: Tensor, clip_length: int, age: int) -> Tensor:
    clips = frames.unflatten(0, (-1, clip_length))
    return torch.cat([torch.zeros_like(clips[:, :age]), clips[:, :-age]], 1).flatten(0, 1)
