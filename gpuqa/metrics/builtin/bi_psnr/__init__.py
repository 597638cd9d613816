"""Brightness-independent PSNR."""

from gpuqa.metrics.builtin.differences import PSNR_CAP_DB, decibels
from gpuqa.metrics.interface import Column
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.operations import FrameFunction, Link, Operation

_OPERATION = Operation(
    name="bi_psnr",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    cpu_nanoseconds=1,
)

METRICS = (
    PlaneMetric(
        name="bi_psnr",
        description="Brightness-independent PSNR: PSNR after the best remapping of the distorted levels",
        columns=(Column("bi_psnr", "dB", "higher", cap=PSNR_CAP_DB, has_global=True),),
        operation=_OPERATION,
        finish=lambda sums, plane: (decibels(sums[:, 0] / plane.samples, plane.peak),),
    ),
)
