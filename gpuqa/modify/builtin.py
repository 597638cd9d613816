"""The built-in modifications. Their tensor code is imported when it first runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from gpuqa.core import Registry
from gpuqa.modify.interface import Modification

if TYPE_CHECKING:
    import torch

    from gpuqa.video import FrameBatch, VideoFormat

MACROBLOCK = 16
MOST_MOTION = 15
# These only pick frames, so they take NumPy arrays as well, and need neither torch nor a GPU.
WITHOUT_TENSORS = frozenset({"decimation"})


def _more_than_the_frames(level: int, frame_count: int | None) -> str | None:
    if frame_count is None or level <= frame_count:
        return None
    return f"the video has only {frame_count} frames; use a level of at most {frame_count}, or a longer video"


class Decimation(Modification):
    name = "decimation"
    description = "Keep every (M+1)-th frame. Tests motion estimation."
    default_levels = tuple(range(1, 9))

    def output_frames(self, level: int, frame_count: int) -> int:
        return -(-frame_count // (level + 1))

    def apply(
        self, batches: Iterable[FrameBatch], level: int, *, seed: int, frame_count: int | None
    ) -> Iterator[FrameBatch]:
        seen = 0
        for batch in batches:
            first = -seen % (level + 1)
            if first < len(batch):
                yield batch[first :: min(level + 1, len(batch))]  # A huge step would overflow the strides.
            seen += len(batch)


class NoiseFrames(Modification):
    name = "noise_frames"
    description = "Replace M evenly spread frames by noise. Tests frame-level rate control and scene cuts."
    default_levels = tuple(range(1, 15))
    needs_frame_count = True

    def refusal(self, level: int, format: VideoFormat, frame_count: int | None) -> str | None:
        return _more_than_the_frames(level, frame_count)

    def noise_frames(self, level: int, frame_count: int) -> Sequence[int]:
        return [(2 * index + 1) * frame_count // (2 * level) for index in range(level)]

    def apply(
        self, batches: Iterable[FrameBatch], level: int, *, seed: int, frame_count: int | None
    ) -> Iterator[FrameBatch]:
        from gpuqa.modify.noise import replace_frames

        return replace_frames(batches, frozenset(self.noise_frames(level, frame_count or 0)), seed)


class NoiseInserts(Modification):
    name = "noise_inserts"
    description = "Insert a noise frame after every M frames. Tests frame-level rate control and scene cuts."
    default_levels = (100, 50, 25, 12)

    def refusal(self, level: int, format: VideoFormat, frame_count: int | None) -> str | None:
        return _more_than_the_frames(level, frame_count)

    def axis(self, level: int) -> float:
        return 100 / level if level else 0.0

    def output_frames(self, level: int, frame_count: int) -> int:
        return frame_count + (frame_count // level if level else 0)

    def noise_frames(self, level: int, frame_count: int) -> Sequence[int]:
        return list(range(level, self.output_frames(level, frame_count), level + 1)) if level else []

    def apply(
        self, batches: Iterable[FrameBatch], level: int, *, seed: int, frame_count: int | None
    ) -> Iterator[FrameBatch]:
        from gpuqa.modify.noise import insert_frames

        return insert_frames(batches, level, seed)


class NoiseBlocks(Modification):
    name = "noise_blocks"
    description = "Turn M random macroblocks of each frame into noise. Tests macroblock-level control."
    default_levels = tuple(range(1, 15))

    def refusal(self, level: int, format: VideoFormat, frame_count: int | None) -> str | None:
        whole = (format.width // MACROBLOCK) * (format.height // MACROBLOCK)
        if level <= whole:
            return None
        return (
            f"a frame of {format.width}x{format.height} has only {whole} whole 16x16 macroblocks; "
            f"use a level of at most {whole}, or a larger video"
        )

    def apply(
        self, batches: Iterable[FrameBatch], level: int, *, seed: int, frame_count: int | None
    ) -> Iterator[FrameBatch]:
        from gpuqa.modify.noise import replace_blocks

        return replace_blocks(batches, level, seed, MACROBLOCK)


class Motion(Modification):
    name = "motion"
    description = "Textured rectangles, more and faster with M; needs no source. Tests motion estimation."
    default_levels = (1, 2, 3)
    needs_source = False

    def refusal(self, level: int, format: VideoFormat, frame_count: int | None) -> str | None:
        if min(format.width, format.height) < MACROBLOCK:
            return f"{format.width}x{format.height} leaves no room to move; use a size of at least 16x16"
        return f"use a level from 1 to {MOST_MOTION}" if level > MOST_MOTION else None

    def generate(
        self,
        format: VideoFormat,
        level: int,
        *,
        frames: int,
        seed: int,
        device: torch.device,
        batch_size: int,
    ) -> Iterator[FrameBatch]:
        from gpuqa.modify.motion import Scene

        scene = Scene(format, level, seed, device)
        for first in range(0, frames, batch_size):
            yield scene.render(range(first, min(first + batch_size, frames)))


MODIFICATIONS: Registry[Modification] = Registry("modification", "gpuqa.modifications", Modification)
for _kind in (Decimation, NoiseFrames, NoiseInserts, NoiseBlocks, Motion):
    MODIFICATIONS.register(_kind())
