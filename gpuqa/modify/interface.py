"""What a modification declares. Planning an experiment needs only this, so it loads no torch."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING

from gpuqa.core import GpuqaError

if TYPE_CHECKING:
    import torch

    from gpuqa.video import FrameBatch, VideoFormat


class Modification:
    """A way to make a video harder to encode, by a whole-number level; level 0 is the original.

    Subclass it, set the attributes, and write `apply`; or, with `needs_source = False`, `generate`.
    """

    name: str
    description: str
    default_levels: tuple[int, ...]
    """The levels that an experiment runs, unless it names others."""
    version: int = 1
    """Raise it when the output changes, so that stored results are not reused."""
    needs_source: bool = True
    """False if it makes video with `generate`. Run such a one with `gpuqa synth --analyzer NAME`."""
    needs_frame_count: bool = False
    """Whether `apply` must know the length in advance. Counting the frames costs a decode."""

    def apply(
        self, batches: Iterable[FrameBatch], level: int, *, seed: int, frame_count: int | None
    ) -> Iterator[FrameBatch]:
        """Yield the modified frames, in batches of any size, without writing to those given."""
        raise GpuqaError(f"modification {self.name!r} defines no apply method; fix or uninstall it")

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
        """Yield `frames` frames made from nothing."""
        raise GpuqaError(f"modification {self.name!r} defines no generate method; fix or uninstall it")

    def refusal(self, level: int, format: VideoFormat, frame_count: int | None) -> str | None:
        """Why a level above 0 is impossible on this video, with the remedy; None if it is possible."""
        return None

    def axis(self, level: int) -> float:
        """The level's place on the axis along which the slope is fitted."""
        return float(level)

    def output_frames(self, level: int, frame_count: int) -> int:
        """The length of the modified video. Override it if the length changes."""
        return frame_count

    def noise_frames(self, level: int, frame_count: int) -> Sequence[int]:
        """Indexes, in the output, of the frames that are pure noise."""
        return ()

    def check(self, level: int, format: VideoFormat, frame_count: int | None) -> None:
        """Raise GpuqaError if the level is impossible. `frame_count` is None while it is not known."""
        least = 0 if self.needs_source else 1
        if isinstance(level, bool) or not isinstance(level, Integral) or level < least:
            raise GpuqaError(f"{self.name} level {level!r}: use a whole number from {least} up")
        if level and (reason := self.refusal(level, format, frame_count)):
            raise GpuqaError(f"{self.name} level {level}: {reason}")
