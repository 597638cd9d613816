"""The flags that `compare` and `batch` share, and what they come to."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from gpuqa.cli import options

if TYPE_CHECKING:
    from gpuqa.scoring import Threshold

scoring_flags = options.together(
    options.metrics("psnr,ssim"),
    click.option("--planes", default="yuv", metavar="yuv|y", help="The planes to score."),
    click.option(
        "--vmaf-model", metavar="M", help="default, neg, 4k, phone, v1, one of Netflix's names, or a file."
    ),
    click.option("--vmaf-features", is_flag=True, help="Add VMAF's features as columns."),
    click.option("--ssim-downscale", metavar="N|auto", help="Shrink before ssim, as libvmaf does."),
    options.metric_option,
    click.option(
        "--fail-below",
        multiple=True,
        metavar="COLUMN=X",
        help="Exit 1 below this, as psnr_y=38 or psnr_y.min=30.",
    ),
    click.option("--fail-above", multiple=True, metavar="COLUMN=X", help="Exit 1 above this."),
    options.device,
    options.backend,
    options.batch_size,
    options.threads,
    click.option("--nvdec", is_flag=True, help="Decode on the NVIDIA GPU."),
)


def scoring_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """For `compare` or `batch`, from a command's parsed arguments."""
    from gpuqa.metrics import find_metrics

    shorthands = {"vmaf.model": given["vmaf_model"], "ssim.downscale": given["ssim_downscale"]}
    settings = [f"{name}={value}" for name, value in shorthands.items() if value is not None]
    if given["vmaf_features"]:
        models = [metric.name for metric in find_metrics(given["metrics"]) if metric.name.startswith("vmaf")]
        settings += [f"{name}.features=true" for name in models or ["vmaf"]]
    names = "metrics", "planes", "device", "backend", "batch_size", "threads", "nvdec"
    keywords = {name: given[name] for name in names} | asdict(options.pairing_options(given))
    return keywords | {"metric_options": options.metric_options([*settings, *given["metric_option"]])}


def thresholds(given: Mapping[str, Any]) -> list["Threshold"]:
    from gpuqa.metrics import find_metrics
    from gpuqa.scoring import parse_thresholds

    chosen = find_metrics(given["metrics"])
    floors = parse_thresholds(given["fail_below"], chosen, is_floor=True)
    return floors + parse_thresholds(given["fail_above"], chosen, is_floor=False)
