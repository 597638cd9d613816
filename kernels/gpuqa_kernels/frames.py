"""What every operation is given, and the check that stands between it and kernels that trust it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

# The widths of the kernels' counters and sums are chosen for these.
_MOST_SIDE = 1 << 15
_MOST_SAMPLES = 1 << 28

ALL_DISTORTED = "all distorted"
"""On the CPU, `Frames.shared` has under this key the planes of every video that is scored on these frames."""


@dataclass(slots=True)
class Frames:
    """N consecutive frames of both videos: the planes that an operation asked for, each `[N, H, W]`."""

    ref: Sequence[Any]
    dist: Sequence[Any]
    peak: float
    options: Mapping[str, Any] = field(default_factory=dict)
    threads: int = 1
    earlier: Sequence["Frames"] = ()
    """For each frame, the one before it, the one before that, and so on. Before the first, they are zeros."""
    state: dict[str, Any] = field(default_factory=dict)
    """Lasts from batch to batch, for buffers."""
    shared: dict[Any, Any] | None = None
    """Where other videos meet these reference frames too: a place for work on the reference alone."""
    numbers: Sequence[int] = ()
    seconds: Sequence[float] = ()
    colour: Any = None
    fps: float | None = None
    """The video's frame rate, if it is known."""
    resource: Any = None
    """What the operation's `open` gave, such as a network."""

    def planes(self, least: int = 1) -> tuple[Any, Any]:
        """The first plane of each, unless a kernel would read out of bounds on them, or overflow."""
        ref, dist = self.ref[0], self.dist[0]
        shape = ref.shape
        alike = len(shape) == 3 and shape == dist.shape and ref.dtype == dist.dtype
        if not alike or min(shape[1:]) < least or not within_limits(*shape[1:]):
            raise ValueError(
                f"planes must be alike and [N, H, W], of {least} to {_MOST_SIDE} a side, not {ref.dtype} "
                f"{list(shape)} and {dist.dtype} {list(dist.shape)}"
            )
        return ref, dist

    def alike_planes(self, count: int) -> list[Any]:
        """Three planes of one size and type: the first `count` distorted ones, with the first repeated."""
        planes = [self.dist[at if at < count else 0] for at in range(3)]
        return [Frames(planes[:1], [plane], self.peak).planes()[1] for plane in planes]

    def chroma_planes(self) -> list[Any]:
        """The reference's U and V and then the other's, unless they lack the option `subsampling`'s size."""
        (count, height, width), (across, down) = self.ref[0].shape, self.options["subsampling"]
        shape, planes = (count, -(-height >> down), -(-width >> across)), [*self.ref[1:], *self.dist[1:]]
        if len(planes) != 4 or any(
            plane.shape != shape or plane.dtype != self.ref[0].dtype for plane in planes
        ):
            raise ValueError(f"each video must have two chroma planes of {list(shape)}, of its luma's type")
        return planes


def within_limits(height: int, width: int) -> bool:
    return max(height, width) <= _MOST_SIDE and height * width <= _MOST_SAMPLES
