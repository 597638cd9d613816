"""`gpuqa compare`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpuqa.cli import options
from gpuqa.cli.console import print_notes

_THRESHOLD = "COLUMN=X"


def command(
    context: typer.Context,
    reference: Annotated[
        str, Argument(metavar="REF", help="A video, an image or folder, or - for piped Y4M.")
    ],
    distorted: Annotated[
        list[str] | None,
        Argument(metavar="[DIST]...", help="The videos to score against it. cambi needs none."),
    ] = None,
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
    json_path: options.JsonPath = None,
    csv_path: Annotated[
        Path | None, Option("--csv", metavar="FILE", help="Write each frame's scores.")
    ] = None,
    report: options.ReportPath = None,
    charts: options.ChartsDir = None,
    chart_format: options.ChartFormat = "svg",
    fail_below: Annotated[
        list[str] | None, Option(metavar=_THRESHOLD, help="Exit 1 below this, as psnr_y=38 or psnr_y.min=30.")
    ] = None,
    fail_above: Annotated[list[str] | None, Option(metavar=_THRESHOLD, help="Exit 1 above this.")] = None,
    device: options.Device = "auto",
    backend: options.Backend = "auto",
    batch_size: options.BatchSize = None,
    threads: options.Threads = None,
    nvdec: Annotated[bool, Option("--nvdec", help="Decode on the NVIDIA GPU.")] = False,
    size: options.Size = None,
    pix_fmt: options.PixFmt = None,
    fps: options.Fps = None,
    start: options.Start = 0,
    frames: options.Frames = None,
    every: options.Every = 1,
    offset: options.Offset = "0",
    shortest: options.Shortest = False,
    pair: options.Pair = None,
    crop: options.Crop = None,
    crop_ref: options.CropRef = None,
    crop_dist: options.CropDist = None,
    filter_ref: options.FilterRef = None,
    filter_dist: options.FilterDist = None,
    no_film_grain: options.NoFilmGrain = False,
    stretch: options.Stretch = False,
    scale: options.Scale = None,
    keep_range: options.KeepRange = False,
    matrix: options.Matrix = None,
    allow_damaged: options.AllowDamaged = False,
) -> None:
    """Score distorted videos against a reference."""
    from gpuqa.cli.score_table import print_scores
    from gpuqa.core.outputs import STANDARD_OUTPUT, check_outputs
    from gpuqa.scoring.files import compare, find_metrics
    from gpuqa.scoring.thresholds import parse_thresholds
    from gpuqa.video.reading.opening import files_of

    chosen = find_metrics(metrics)
    thresholds = parse_thresholds(fail_below or (), chosen, is_floor=True)
    thresholds += parse_thresholds(fail_above or (), chosen, is_floor=False)
    shorthands = {"vmaf.model": vmaf_model, "ssim.downscale": ssim_downscale}
    settings = [f"{name}={value}" for name, value in shorthands.items() if value is not None]
    if vmaf_features:
        settings += [
            f"{name}.features=true"
            for name in [one.name for one in chosen if one.name.startswith("vmaf")] or ["vmaf"]
        ]
    outputs = (json_path, csv_path, report)
    inputs = [file for path in (reference, *(distorted or ())) for file in files_of(path)]
    by_metric = options.metric_options([*settings, *(metric_option or ())])
    check_outputs(outputs, [*inputs, *filter(None, (given.get("model") for given in by_metric.values()))])
    if charts:
        from gpuqa.report.export import check_chart_output

        check_chart_output(charts, chart_format)

    comparison = compare(
        reference,
        distorted or None,
        metrics,
        metric_options=by_metric,
        planes=planes,
        device=device,
        backend=backend,
        batch_size=batch_size,
        threads=threads,
        nvdec=nvdec,
        progress=sys.stderr.isatty(),
        **asdict(options.pairing_options(context.params)),
    )

    print_notes(comparison.notes)
    if json_path:
        comparison.write_json(json_path)
    if csv_path:
        comparison.write_csv(csv_path)
    if Path(STANDARD_OUTPUT) not in outputs:
        print_scores(comparison, is_alone=not distorted)
    if report or charts:
        from gpuqa.report import write_compare_report

        write_compare_report(comparison, report, charts=charts, chart_format=chart_format)
    failures = [
        text for result in comparison.results for limit in thresholds if (text := limit.failure(result))
    ]
    print_notes(failures, "failed")
    raise typer.Exit(1 if failures else 0)
