"""Multi-scale SSIM, after Wang, Simoncelli and Bovik (2003)."""

import math
from typing import Any

import numpy as np
from gpuqa_kernels.constants import MS_SSIM_LEAST_SIDE, MS_SSIM_WEIGHTS

from gpuqa.metrics.interface import Column
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.operations import FrameFunction, Link, Operation, Plane


def _finish(means: Any, plane: Plane) -> tuple[Any]:
    """The product of the scales' means, each clamped at zero and raised to its weight."""
    clamped = means.clip(min=0) if isinstance(means, np.ndarray) else means.relu()  # With a finite gradient.
    return (math.prod(mean**weight for mean, weight in zip(clamped.T, MS_SSIM_WEIGHTS, strict=True)),)


_OPERATION = Operation(
    name="ms_ssim",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba", floats=True), Link("triton", floats=True)),
    least_size=MS_SSIM_LEAST_SIDE,
    cpu_nanoseconds=9,
)

METRICS = (
    PlaneMetric(
        name="ms_ssim",
        description="SSIM over five scales",
        columns=(Column("ms_ssim", "", "higher", cap=1.0),),
        operation=_OPERATION,
        finish=_finish,
    ),
)
