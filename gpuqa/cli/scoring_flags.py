"""The flags that `compare` and `batch` share, and what they come to."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from gpuqa.cli import options
from gpuqa.cli.parameters import Option

if TYPE_CHECKING:
    from gpuqa.scoring.thresholds import Threshold

_THRESHOLD = "COLUMN=X"


def scoring_flags(
    metrics: options.Metrics = "psnr,ssim",
    planes: Annotated[str, Option(metavar="yuv|y", help="The planes to score.")] = "yuv",
    vmaf_model: Annotated[
        str | None,
        Option(metavar="M", help="default, neg, 4k, phone, v1, one of Netflix's names, or a file."),
    ] = None,
    vmaf_features: Annotated[bool, Option("--vmaf-features", help="Add VMAF's features as columns.")] = False,
    ssim_downscale: Annotated[
        str | None, Option(metavar="N|auto", help="Shrink before ssim, as libvmaf.")
    ] = None,
    metric_option: Annotated[
        list[str] | None, Option(metavar="METRIC.KEY=V", help="Any metric's option.")
    ] = None,
    fail_below: Annotated[
        list[str] | None, Option(metavar=_THRESHOLD, help="Exit 1 below this, as psnr_y=38 or psnr_y.min=30.")
    ] = None,
    fail_above: Annotated[list[str] | None, Option(metavar=_THRESHOLD, help="Exit 1 above this.")] = None,
    device: options.Device = "auto",
    backend: options.Backend = "auto",
    batch_size: options.BatchSize = None,
    threads: options.Threads = None,
    nvdec: Annotated[bool, Option("--nvdec", help="Decode on the NVIDIA GPU.")] = False,
) -> None:
    """Read by `scoring_keywords` and `thresholds`."""


def scoring_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """For `compare` or `batch`, from a command's parsed arguments."""
    from gpuqa.scoring.files import find_metrics

    shorthands = {"vmaf.model": given["vmaf_model"], "ssim.downscale": given["ssim_downscale"]}
    settings = [f"{name}={value}" for name, value in shorthands.items() if value is not None]
    if given["vmaf_features"]:
        models = [one.name for one in find_metrics(given["metrics"]) if one.name.startswith("vmaf")]
        settings += [f"{name}.features=true" for name in models or ["vmaf"]]
    names = "metrics", "planes", "device", "backend", "batch_size", "threads", "nvdec"
    keywords = {name: given[name] for name in names} | asdict(options.pairing_options(given))
    return keywords | {"metric_options": options.metric_options([*settings, *(given["metric_option"] or ())])}


def thresholds(given: Mapping[str, Any]) -> list["Threshold"]:
    from gpuqa.scoring.files import find_metrics
    from gpuqa.scoring.thresholds import parse_thresholds

    chosen = find_metrics(given["metrics"])
    floors = parse_thresholds(given["fail_below"] or (), chosen, is_floor=True)
    return floors + parse_thresholds(given["fail_above"] or (), chosen, is_floor=False)
