"""Quality metrics: functions on tensors, sets of metrics on video, and the plug-in interface."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.metrics.accumulator import Accumulator
    from gpuqa.metrics.backends import BACKENDS
    from gpuqa.metrics.catalog import METRICS, describe_column
    from gpuqa.metrics.definitions.samples import to_float
    from gpuqa.metrics.functional import (
        bi_psnr,
        mean_diff,
        ms_ssim,
        psnr,
        score,
        ssim,
        ssim_ffmpeg,
        ssim_map,
        sup_diff,
        vqm,
    )
    from gpuqa.metrics.interface import (
        Backend,
        Column,
        Kernel,
        Metric,
        Option,
        Plane,
        PlaneMetric,
        Stream,
        StreamMetric,
    )
    from gpuqa.metrics.metric_set import MetricSet

__all__ = [
    "BACKENDS",
    "METRICS",
    "Accumulator",
    "Backend",
    "Column",
    "Kernel",
    "Metric",
    "MetricSet",
    "Option",
    "Plane",
    "PlaneMetric",
    "Stream",
    "StreamMetric",
    "bi_psnr",
    "describe_column",
    "mean_diff",
    "ms_ssim",
    "psnr",
    "score",
    "ssim",
    "ssim_ffmpeg",
    "ssim_map",
    "sup_diff",
    "to_float",
    "vqm",
]

__getattr__ = lazy_exports(
    __name__,
    {
        **{name: ".interface" if name[0].isupper() else ".functional" for name in __all__},
        "Accumulator": ".accumulator",
        "BACKENDS": ".backends",
        "METRICS": ".catalog",
        "MetricSet": ".metric_set",
        "describe_column": ".catalog",
        "to_float": ".definitions.samples",
    },
)
