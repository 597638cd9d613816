"""An example of each kind of plug-in for scoring: a plane metric, a stream metric and a backend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from gpuqa.metrics import Backend, Column, Kernel, Option, Plane, PlaneMetric, StreamMetric, to_float
from gpuqa.video import FrameBatch, VideoFormat


def changed_share(ref: torch.Tensor, dist: torch.Tensor, plane: Plane) -> torch.Tensor:
    changed = (to_float(ref) - to_float(dist)).abs() > plane.options["tolerance"]
    return 100 * to_float(changed).mean((1, 2))


CHANGED = PlaneMetric(
    name="changed",
    description="The share of samples that differ by more than a tolerance",
    columns=(Column("changed", "%", "lower"),),
    measure=changed_share,
    options={"tolerance": Option(0, "a number of levels", int)},
)


class Flicker:
    def __init__(self, video_format: VideoFormat, options: Mapping[str, Any], threads: int) -> None:
        self._brightness_errors: list[torch.Tensor] = []

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None:
        self._brightness_errors.append((to_float(ref.planes[0]) - to_float(dist.planes[0])).mean((1, 2)))

    def finish(self) -> dict[str, np.ndarray]:
        errors = torch.cat(self._brightness_errors).cpu().numpy()
        return {"flicker": np.abs(np.diff(errors, prepend=errors[0]))}

    def close(self) -> None:
        self._brightness_errors.clear()


FLICKER = StreamMetric(
    name="flicker",
    description="How far the error in mean brightness moves from one frame to the next",
    columns=(Column("flicker", "levels", "lower"),),
    open=Flicker,
    neighbours=1,
)


def numpy_differences(ref: torch.Tensor, dist: torch.Tensor, plane: Plane) -> np.ndarray:
    r, d = (picture.numpy().reshape(len(picture), -1).astype(np.int64) for picture in (ref, dist))
    error, size = r - d, np.abs(r - d)
    sums = (error**2).sum(1), error.sum(1), size.sum(1), size.max(1), np.maximum(r, d).max(1)
    return np.stack(sums, axis=1)


NUMPY = Backend(
    name="numpy",
    description="PSNR and the differences in NumPy",
    kernels=(Kernel(("differences",), numpy_differences),),
    unavailable=lambda device: None if device.type == "cpu" else "NumPy has no GPU",
    concurrent=True,
)
