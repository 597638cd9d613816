"""The controlled pairs of clips behind `diagnose`. Their tensor code is imported when it first runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from gpuqa.modify.interface import Modification
from gpuqa.modify.probe_layout import STRETCH_FRAMES

if TYPE_CHECKING:
    from gpuqa.video import FrameBatch


class Probe(Modification):
    """Makes clips from one picture. The first needs one part of a codec, and its controls do not.

    A level counts through the clips of one excerpt, and then through those of the next.
    """

    def __init__(self, name: str, description: str, frames: int, clips: tuple[str, ...]) -> None:
        """`clips` says what each shows."""
        self.name, self.description, self._frames, self.clips = name, description, frames, clips
        self.default_levels = tuple(range(1, len(clips) + 1))

    def axis(self, level: int) -> float:
        """Which of `clips` it is."""
        return float((level - 1) % len(self.clips))

    def output_frames(self, level: int, frame_count: int) -> int:
        return self._frames

    def apply(
        self, batches: Iterable[FrameBatch], level: int, *, seed: int, frame_count: int | None
    ) -> Iterator[FrameBatch]:
        from gpuqa.modify.probe_frames import Picture

        (source,) = batches
        excerpt, clip = divmod(level - 1, len(self.clips))
        draw = getattr(Picture(source, seed, excerpt), self.name)
        return (draw(frame, clip) for frame in range(self._frames))


MOTION_SEARCH = Probe(
    "motion_search",
    "motion search",
    16,
    ("moving pictures", "still pictures", "still pictures with moving edges"),
)
SCENE_CHANGES = Probe("scene_changes", "scene-change detection", 50, ("cuts", "one scene"))
RATE_CONTROL = Probe(
    "rate_control",
    "frame-level rate control",
    6 * STRETCH_FRAMES,
    ("easy and hard stretches in turn", "an even mix"),
)
BLOCK_CONTROL = Probe(
    "block_control",
    "block-level control",
    16,
    ("flat and busy regions side by side", "flat regions alone", "busy regions alone"),
)
PROBES = {probe.name: probe for probe in (MOTION_SEARCH, SCENE_CHANGES, RATE_CONTROL, BLOCK_CONTROL)}
