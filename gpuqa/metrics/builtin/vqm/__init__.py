"""The DCT-based video quality metric of Xiao (2000)."""

from gpuqa.metrics.interface import Column
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.operations import FrameFunction, Link, Operation

_OPERATION = Operation(
    name="vqm",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    least_size=8,
    cpu_nanoseconds=0.5,
)

METRICS = (
    PlaneMetric(
        name="vqm",
        description="Xiao's DCT-based video quality metric, on luma",
        columns=(Column("vqm", "", "lower"),),
        operation=_OPERATION,
        finish=lambda errors, plane: (1000 * errors[:, 0] + 5 * errors[:, 1],),
        planes=("y",),
    ),
)
