"""`gpuqa compare`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.scoring_flags import scoring_flags, scoring_keywords, thresholds
from gpuqa.core import REPORT, Message, is_standard_output
from gpuqa.video import head_start

_MOST_HEAD_STARTS = 16  # Their decoders take memory before the files have even been counted.


@click.argument("reference", metavar="REF", help="A video, an image or folder, or - for piped Y4M.")
@click.argument(
    "distorted",
    nargs=-1,
    metavar="[DIST]...",
    help="The videos to score against it. With only cambi, one file or three or more are each scored alone.",
)
@options.json
@click.option("--csv", type=options.PATH, metavar="FILE", help="Write each frame's scores.")
@options.together(options.report, options.charts, scoring_flags)
@click.option(
    "--jobs", type=int, metavar="N", help="Workers that each score a segment. Default: by length and cores."
)
@options.scheduler
@click.option(
    "--resume", type=options.PATH, metavar="DIR", help="Keep finished segments here, and reuse them."
)
@options.together(options.pairing(), options.overwrite)
def command(reference: str, distorted: Sequence[str], **given: Any) -> None:
    """Score distorted videos against a reference."""
    is_plain = not any(given[name] for name in ("start", "allow_damaged", "no_film_grain", "nvdec"))
    is_early = is_plain and len(distorted) < _MOST_HEAD_STARTS
    with head_start([reference, *distorted] if is_early else [], given["threads"], given["frames"]):
        _compare(reference, distorted, **given)


def _compare(
    reference: str, distorted: Sequence[str], charts: Path | None, chart_format: str, **given: Any
) -> None:
    from gpuqa.cli.score_table import print_scores
    from gpuqa.core import check_outputs
    from gpuqa.metrics import find_metrics
    from gpuqa.scoring import COMPARE_CSV, COMPARE_JSON, compare
    from gpuqa.video import expand_pattern, files_of

    limits, keywords = thresholds(given), scoring_keywords(given)
    keywords |= {name: given[name] for name in ("jobs", "scheduler", "resume")}
    outputs = json_path, csv_path, report = given["json"], given["csv"], given["report"]
    paths = [path for name in (reference, *distorted) for path in expand_pattern(name)]
    inputs = [file for path in paths for file in files_of(path)]
    models = filter(None, (own.get("model") for own in keywords["metric_options"].values()))
    check_outputs(zip(outputs, (COMPARE_JSON, COMPARE_CSV, REPORT), strict=True), [*inputs, *models])
    if charts:
        from gpuqa.report import check_chart_output

        check_chart_output(charts, chart_format)

    needs_reference = any(metric.needs_reference for metric in find_metrics(keywords["metrics"]))
    if not needs_reference and len(paths) > 2 and not (given["filter_ref"] or given["crop_ref"]):
        comparison = compare(paths, progress=sys.stderr.isatty(), **keywords)
    else:
        comparison = compare(reference, distorted or None, progress=sys.stderr.isatty(), **keywords)
    if not (needs_reference or comparison.is_one_video):
        note = "is taken as the reference, and is not scored; give it alone to score it"
        comparison.results[0].notes.append(Message("taken_as_reference", comparison.reference_path, note))
    print_notes(comparison.notes)
    if given["resume"] and comparison.segments:
        reused = comparison.reused_segments
        print_notes([f"{comparison.segments - reused} scored, {reused} reused"], "segments")
    if json_path:
        comparison.write_json(json_path)
    if csv_path:
        comparison.write_csv(csv_path)
    if not any(map(is_standard_output, outputs)):
        print_scores(comparison)
    if report or charts:
        from gpuqa.report import write_compare_report

        write_compare_report(comparison, report, charts=charts, chart_format=chart_format)
    checks = (limit.failure(result.path, result.summary) for result in comparison.results for limit in limits)
    failures = list(filter(None, checks))
    print_notes(failures, "failed")
    raise SystemExit(1 if failures else 0)
