"""The registry of metrics, and the built-in ones. Importing this loads no torch."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from gpuqa_kernels.constants import MS_SSIM_LEAST_SIDE, SSIM_WINDOW

from gpuqa.core.registry import Registry
from gpuqa.metrics.deferred import Deferred
from gpuqa.metrics.interface import Column, Metric, Option, Options, PlaneMetric, StreamMetric

METRICS: Registry[Metric] = Registry("metric", "gpuqa.metrics", Metric)

_MOST_DOWNSCALE = 64


def _defined(name: str) -> Callable[..., Any]:
    return Deferred(f"gpuqa.metrics.definitions.{name}")


def _parse_downscale(value: Any) -> int | str:
    if value == "auto":
        return "auto"
    factor = int(value) if isinstance(value, str) else operator.index(value)
    if isinstance(value, bool) or not 1 <= factor <= _MOST_DOWNSCALE:
        raise ValueError(value)
    return factor


def _ssim_least_size(options: Options) -> int:
    return SSIM_WINDOW * (1 if options["downscale"] == "auto" else options["downscale"])


_from_differences = functools.partial(
    PlaneMetric, operation="differences", measure=_defined("differences:measure")
)

PSNR = _from_differences(
    name="psnr",
    description="Peak signal-to-noise ratio, capped at 100 dB, and the mean squared error",
    columns=(Column("psnr", "dB", "higher"), Column("mse", "squared levels", "lower")),
    finish=_defined("differences:psnr"),
    yuv_weights=lambda samples: (6, 1, 1),
)

BUILT_IN: tuple[Metric, ...] = (
    PSNR,
    PlaneMetric(
        name="ssim",
        description="Structural similarity with an 11x11 Gaussian window (Wang et al. 2004)",
        columns=(Column("ssim", "", "higher"),),
        measure=_defined("ssim:measure"),
        options={
            "downscale": Option(1, f"auto, or a whole factor from 1 to {_MOST_DOWNSCALE}", _parse_downscale)
        },
        least_size=_ssim_least_size,
    ),
    PlaneMetric(
        name="ssim_ffmpeg",
        description="The SSIM that FFmpeg's filter prints: 8x8 box windows every 4 samples",
        columns=(Column("ssim_ffmpeg", "", "higher"),),
        measure=_defined("ssim_ffmpeg:measure"),
        least_size=8,
        yuv_weights=lambda samples: samples,
    ),
    PlaneMetric(
        name="ms_ssim",
        description="SSIM over five scales",
        columns=(Column("ms_ssim", "", "higher"),),
        measure=_defined("ms_ssim:measure"),
        finish=_defined("ms_ssim:finish"),
        least_size=MS_SSIM_LEAST_SIDE,
    ),
    PlaneMetric(
        name="bi_psnr",
        description="Brightness-independent PSNR: PSNR after the best remapping of the distorted levels",
        columns=(Column("bi_psnr", "dB", "higher"),),
        measure=_defined("bi_psnr:measure"),
        finish=_defined("bi_psnr:finish"),
    ),
    _from_differences(
        name="sup_diff",
        description="The largest absolute difference",
        columns=(Column("sup_diff", "levels", "lower"),),
        finish=_defined("differences:sup_diff"),
    ),
    _from_differences(
        name="mean_diff",
        description="The mean of reference minus distorted, and of its absolute value",
        columns=(Column("mean_diff", "levels", "zero"), Column("mean_abs_diff", "levels", "lower")),
        finish=_defined("differences:mean_diff"),
    ),
    PlaneMetric(
        name="vqm",
        description="Xiao's DCT-based video quality metric, on luma",
        columns=(Column("vqm", "", "lower"),),
        measure=_defined("vqm:measure"),
        finish=_defined("vqm:finish"),
        planes=("y",),
        least_size=8,
    ),
    StreamMetric(
        name="vmaf",
        description="Netflix's VMAF, computed by libvmaf on the CPU",
        columns=(Column("vmaf", "", "higher"),),
        open=Deferred("gpuqa.metrics.vmaf:VmafStream"),
        options={"model": Option("default", "default, neg, 4k, or the path of a model file")},
        neighbours=1,
        least_size=32,
    ),
)

for _metric in BUILT_IN:
    METRICS.register(_metric)


def describe_column(name: str) -> Column | None:
    """The unit and direction of a column such as `psnr_y`; None if no metric gives it."""
    for metrics in (BUILT_IN, METRICS):  # Plug-ins load only for a column that is not built in.
        for metric in metrics:
            for column in metric.possible_columns():
                if column.name == name:
                    return column
    return None
