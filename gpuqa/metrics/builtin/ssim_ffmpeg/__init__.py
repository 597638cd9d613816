"""The SSIM of FFmpeg's filter and x264."""

from gpuqa.metrics.interface import Column
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.operations import FrameFunction, Link, Operation

_FUSED = (Link(backend, "with_differences", also=("differences",)) for backend in ("numba", "triton"))
_OPERATION = Operation(
    name="ssim_ffmpeg",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(*_FUSED, Link("numba"), Link("triton")),
    least_size=8,
    cpu_nanoseconds=0.4,
)

METRICS = (
    PlaneMetric(
        name="ssim_ffmpeg",
        description="The SSIM that FFmpeg's filter prints: 8x8 box windows every 4 samples",
        columns=(Column("ssim_ffmpeg", "", "higher", cap=1.0),),
        operation=_OPERATION,
        yuv_weights=lambda samples: samples,
    ),
)
