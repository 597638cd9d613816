"""Running a modification over a stream of batches."""

from collections.abc import Iterable, Iterator

import torch

from gpuqa.core import GpuqaError
from gpuqa.devices import resolve_device
from gpuqa.modify.builtin import MODIFICATIONS
from gpuqa.modify.interface import Modification
from gpuqa.modify.limits import check_synthetic_length
from gpuqa.video import UNTAGGED, FrameBatch, VideoFormat, check_batch_size, default_batch_size

_ANY_LENGTH = 1 << 20


def source_modification(analyzer: str) -> Modification:
    modification = MODIFICATIONS.get(analyzer)
    if not modification.needs_source:
        raise GpuqaError(f"{analyzer} takes no source video; make it with `gpuqa synth` or synthesize()")
    return modification


def modify(
    batches: Iterable[FrameBatch], analyzer: str, level: int, *, seed: int = 0, frame_count: int | None = None
) -> Iterator[FrameBatch]:
    """The frames of `batches` under a modification, on their device, in batches of varying size.

    `frame_count` is the number of frames in `batches`. `noise_frames` needs it; for the others it lets an
    impossible level be refused at the first batch rather than after the last.
    """
    modification = source_modification(analyzer)
    if modification.needs_frame_count and level and frame_count is None:
        raise GpuqaError(f"{analyzer} must know the length of the video; give frame_count")
    checked = _checked(batches, modification, level, frame_count)
    if not level:
        return checked
    return _described(checked, modification, level, seed, frame_count)


def _described(
    batches: Iterator[FrameBatch], modification: Modification, level: int, seed: int, frame_count: int | None
) -> Iterator[FrameBatch]:
    """Give the modified frames their numbers, the source's colour, and its times if each still has one."""
    seconds, colour, count, length = list[float](), UNTAGGED, 0, frame_count or _ANY_LENGTH
    keeps_times = level > 0 and modification.output_frames(level, length) == length

    def watched() -> Iterator[FrameBatch]:
        nonlocal colour
        for batch in batches:
            colour = batch.colour
            if keeps_times:
                seconds.extend(batch.seconds)
            yield batch

    for batch in modification.apply(watched(), level, seed=seed, frame_count=frame_count):
        frames = len(batch)
        times = seconds[:frames] if len(seconds) >= frames else []
        del seconds[: len(times)]
        yield FrameBatch(batch.planes, batch.format, colour, range(count, count + frames), times)
        count += frames


def _checked(
    batches: Iterable[FrameBatch], modification: Modification, level: int, frame_count: int | None
) -> Iterator[FrameBatch]:
    seen = 0
    for batch in filter(len, batches):
        if not seen:
            modification.check(level, batch.format, frame_count)
        seen += len(batch)
        yield batch
    if frame_count is not None and seen != frame_count:
        raise GpuqaError(
            f"{modification.name} expected {frame_count} frames but got {seen}; correct frame_count"
        )
    if seen and frame_count is None:
        modification.check(level, batch.format, seen)


def synthesize(
    format: VideoFormat,
    level: int,
    *,
    frames: int,
    seed: int = 0,
    device: str | torch.device = "cpu",
    batch_size: int | None = None,
    analyzer: str = "motion",
) -> Iterator[FrameBatch]:
    """Synthetic video, made on `device`. `analyzer` can name a plug-in that needs no source."""
    modification = MODIFICATIONS.get(analyzer)
    if modification.needs_source:
        raise GpuqaError(f"{analyzer} changes a source video; apply it with `gpuqa modify` or modify()")
    if frames < 1:
        raise GpuqaError(f"cannot make {frames} frames; ask for 1 or more")
    check_synthetic_length(frames, format)
    modification.check(level, format, frames)
    target = resolve_device(device)
    size = default_batch_size(format, target) if batch_size is None else batch_size
    check_batch_size(size, format, inputs=1)
    return modification.generate(format, level, frames=frames, seed=seed, device=target, batch_size=size)
