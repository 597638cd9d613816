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

    @property
    def samples(self) -> int:
        return self.height * self.width


@dataclass(frozen=True)
class FrameFunction:
    """`target` names a function of `Frames`, as "module:function", or is a plug-in's function of planes."""

    target: str | Callable[[Any, Any, Plane], Any]
    takes_arrays: bool = False  # NumPy's, in place of tensors.

    @classmethod
    def of(cls, function: Callable[[Any, Any, Plane], Any]) -> "FrameFunction":
        return function if isinstance(function, FrameFunction) else cls(function)

    @cached_property
    def _function(self) -> Callable[[Frames], Any]:
        return pkgutil.resolve_name(self.target) if isinstance(self.target, str) else self._of_planes

    def _of_planes(self, frames: Frames) -> Any:
        assert callable(self.target)
        _, height, width = frames.dist[0].shape
        plane = Plane(height, width, frames.peak, frames.options, frames.threads, frames.state)
        return self.target(frames.ref[0], frames.dist[0], plane)

    def on(self, frames: Frames) -> Any:
        if isinstance(frames.dist[0], np.ndarray) != self.takes_arrays:
            frames = map_planes(frames, _as_array if self.takes_arrays else _as_tensor)
        return self._function(frames)

    def __call__(self, ref: Any, dist: Any, plane: Plane) -> Any:
        return self.on(Frames((ref,), (dist,), plane.peak, plane.options, plane.threads, state=plane.state))


def map_planes(frames: Frames, change: Callable[[Any], Any]) -> Frames:
    earlier = [map_planes(each, change) for each in frames.earlier]
    return replace(frames, ref=[*map(change, frames.ref)], dist=[*map(change, frames.dist)], earlier=earlier)


def _as_array(tensor: Any) -> np.ndarray:
    return (tensor.detach() if tensor.requires_grad else tensor).numpy()


def _as_tensor(array: np.ndarray) -> Any:
    import torch

    return torch.from_numpy(array)
