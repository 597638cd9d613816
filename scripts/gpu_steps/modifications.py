"""Checking that each modification gives the CPU's bytes."""

from collections.abc import Iterator

import numpy as np
import torch

from gpuqa.modify import MODIFICATIONS, modify, synthesize
from gpuqa.video import FrameBatch, VideoFormat

from .step import Row, Settings, verdict

_FRAMES, _LEVEL = 7, 3


def check_modifications(settings: Settings) -> Iterator[Row]:
    formats = [VideoFormat(67, 49), VideoFormat(64, 48, "422", 10), VideoFormat(50, 50, "444", 16)]
    formats.append(VideoFormat(settings.width, settings.height))
    for each in MODIFICATIONS:
        faults = (_fault(each.name, video, settings.device) for video in formats)
        yield {"name": each.name} | verdict(next(filter(None, faults), None))


def _fault(name: str, video: VideoFormat, device: str) -> str | None:
    # The batches differ in length, so that even a rehearsal compares two ways to the result.
    found, expected = _modified(name, video, device, 3), _modified(name, video, "cpu", _FRAMES)
    if strays := {batch.device.type for batch in found} - {torch.device(device).type}:
        return f"made {video} on {strays.pop()}, not on {device}"
    for at, plane in enumerate(video.plane_names):
        ours, theirs = (
            np.concatenate([batch.planes[at].cpu().numpy() for batch in side]) for side in (found, expected)
        )
        if ours.dtype != theirs.dtype or not np.array_equal(ours, theirs):
            return f"plane {plane} of {video} differs from the CPU's"
    return None


def _modified(name: str, video: VideoFormat, device: str, batch_size: int) -> list[FrameBatch]:
    if not MODIFICATIONS.get(name).needs_source:
        return list(
            synthesize(video, _LEVEL, frames=_FRAMES, device=device, batch_size=batch_size, analyzer=name)
        )
    draw, dtype = np.random.default_rng(0).integers, "uint8" if video.bits == 8 else "uint16"
    planes = tuple(draw(0, 1 << video.bits, (_FRAMES, *shape)).astype(dtype) for shape in video.plane_shapes)
    source = FrameBatch(planes, video).to(device)
    batches = (source[start : start + batch_size] for start in range(0, _FRAMES, batch_size))
    return list(modify(batches, name, _LEVEL, frame_count=_FRAMES))
