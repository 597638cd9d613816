"""Definitions and kernels as functions of `Frames`, imported only when they first run."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from gpuqa_kernels.frames import Frames

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Plane:
    """What a function of two planes is told about them."""

    height: int
    width: int
    peak: float
    options: Options = field(default_factory=dict)
    threads: int = 1
    """How many threads one call may use."""
    state: dict[str, Any] = field(default_factory=dict, compare=False)
    """For a kernel to keep buffers in between batches."""
    fps: float | None = None
    """The video's frame rate, if it is known."""
    resource: Any = field(default=None, compare=False)
    """What the metric's `open` gave."""

    @property
    def samples(self) -> int:
        return self.height * self.width


@dataclass(frozen=True)
class FrameFunction:
    """A function of `Frames`, or its name as "module:function". It gets the kind of planes that it takes."""

    target: str | Callable[[Frames], Any]
    takes_arrays: bool = False  # NumPy's, in place of tensors.

    @classmethod
    def of_planes(cls, function: Callable[[Any, Any, Plane], Any]) -> "FrameFunction":
        return cls(_OfPlanes(function))

    @cached_property
    def _function(self) -> Callable[[Frames], Any]:
        return pkgutil.resolve_name(self.target) if isinstance(self.target, str) else self.target

    def __call__(self, frames: Frames) -> Any:
        if isinstance(frames.dist[0], np.ndarray) != self.takes_arrays:
            frames = map_planes(frames, _as_array if self.takes_arrays else _as_tensor)
        return self._function(frames)


@dataclass(frozen=True)
class _OfPlanes:
    """Calls a plug-in's function of two pictures. Three planes reach it stacked, as `[N, 3, H, W]`."""

    func: Callable[
        [Any, Any, Plane], Any
    ]  # Named as in `functools.partial`, which plug-in digests look into.

    def __call__(self, frames: Frames) -> Any:
        import torch

        _, height, width = frames.dist[0].shape
        plane = Plane(
            height,
            width,
            frames.peak,
            frames.options,
            frames.threads,
            frames.state,
            frames.fps,
            frames.resource,
        )
        sides = (torch.stack([*side], 1) if len(side) > 1 else side[0] for side in (frames.ref, frames.dist))
        return self.func(next(sides), next(sides), plane)


def map_planes(frames: Frames, change: Callable[[Any], Any]) -> Frames:
    earlier = [map_planes(before, change) for before in frames.earlier]
    return replace(frames, ref=[*map(change, frames.ref)], dist=[*map(change, frames.dist)], earlier=earlier)


def _as_array(tensor: Any) -> np.ndarray:
    return (tensor.detach() if tensor.requires_grad else tensor).numpy()


def _as_tensor(array: np.ndarray) -> Any:
    import torch

    return torch.from_numpy(array)
