"""PSNR and the plain differences, which share one pass."""

from typing import Any

import numpy as np
from gpuqa_kernels.constants import ABSOLUTE, LARGEST, SIGNED, SQUARED

from gpuqa.metrics.interface import Column
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.operations import FrameFunction, Link, Operation, Plane

PSNR_CAP_DB = 100.0

DIFFERENCES = Operation(
    name="differences",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    cpu_nanoseconds=0.2,
)
SCALED_DIFFERENCES = Operation(
    name="scaled_differences",
    definition=FrameFunction(f"{__name__}.definition:measure_scaled"),
    kernels=(Link("numba"),),
    cases=({"distorted_size": 0.66},),
    cpu_nanoseconds=0.6,
)


def decibels(mse: Any, peak: float) -> Any:
    """10 log10(peak^2 / MSE), capped. The inner clamp keeps the gradient finite for equal pictures."""
    ratio = 1 / (mse / peak**2).clip(min=10 ** (-PSNR_CAP_DB / 10 - 1))
    return (10 * (np.log10(ratio) if isinstance(ratio, np.ndarray) else ratio.log10())).clip(max=PSNR_CAP_DB)


def _psnr(sums: Any, plane: Plane) -> tuple[Any, Any]:
    mse = sums[:, SQUARED] / plane.samples
    return decibels(mse, plane.peak), mse


METRICS = (
    PlaneMetric(
        name="psnr",
        description="Peak signal-to-noise ratio, capped at 100 dB, and the mean squared error",
        columns=(
            Column("psnr", "dB", "higher", cap=PSNR_CAP_DB, has_global=True),
            Column("mse", "squared levels", "lower", redundant=True),
        ),
        operation=DIFFERENCES,
        finish=_psnr,
        yuv_weights=lambda samples: (6, 1, 1),
    ),
    PlaneMetric(
        name="sup_diff",
        description="The largest absolute difference",
        columns=(Column("sup_diff", "levels", "lower"),),
        operation=DIFFERENCES,
        finish=lambda sums, plane: (sums[:, LARGEST],),
    ),
    PlaneMetric(
        name="mean_diff",
        description="The mean of reference minus distorted, and of its absolute value",
        columns=(Column("mean_diff", "levels", "zero"), Column("mean_abs_diff", "levels", "lower")),
        operation=DIFFERENCES,
        finish=lambda sums, plane: (sums[:, SIGNED] / plane.samples, sums[:, ABSOLUTE] / plane.samples),
    ),
)
