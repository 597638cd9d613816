"""`gpuqa inspect`."""

import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_notes
from gpuqa.cli.table_commands import print_tables, split_names
from gpuqa.core import GpuqaError
from gpuqa.report import DEFAULT_GAIN, check_column, check_inputs, check_pictures, check_request


@click.argument("reference", metavar="REF", help="The reference video.")
@click.argument("distorted", metavar="DIST", help="The distorted video.")
@options.out_folder("The folder for the pictures.")
@click.option("--frame", default="", metavar="N,...", help="Frame numbers to show, from 0.")
@click.option("--worst", type=int, metavar="K", help="Show the K worst frames.")
@click.option("--by", metavar="COLUMN", help="The score for --worst. Default: the first metric.")
@click.option(
    "--gain", type=float, default=DEFAULT_GAIN, metavar="X", help="How much to amplify the difference."
)
@options.metrics("psnr,ssim,sup_diff,mean_diff")
@options.together(options.device, options.backend, options.threads, options.pairing(), options.overwrite)
def command(
    reference: str, distorted: str, out: Path, frame: str, worst: int | None, by: str | None, gain: float,
    metrics: str, device: str, backend: str, threads: int | None, **given: Any,
) -> None:  # fmt: skip
    """Show chosen or worst frames: both pictures, their difference, the SSIM map and histograms.

    With ssimulacra2 or cambi among the metrics, also a map of where each sees damage.
    """
    from gpuqa.metrics import find_metrics
    from gpuqa.scoring import compare

    chosen = [_frame_number(text) for text in split_names(frame)]
    check_request(chosen, worst, gain)
    check_inputs([reference, distorted], out)
    check_pictures(out, chosen, [metric.name for metric in find_metrics(metrics) if metric.quality_map])
    check_column(
        by, [column.name for metric in find_metrics(metrics) for column in metric.possible_columns()]
    )
    comparison = compare(
        reference,
        distorted,
        metrics,
        device=device,
        backend=backend,
        threads=threads,
        progress=sys.stderr.isatty(),
        **asdict(options.pairing_options(given)),
    )
    print_notes(comparison.notes)
    from gpuqa.report import write_inspection

    print_tables(write_inspection(comparison, out, frames=chosen, worst=worst, by=by, gain=gain))
    print_notes([f"open {out / 'report.html'}; the full-size pictures are beside it"])


def _frame_number(text: str) -> int:
    if not re.fullmatch("[0-9]{1,12}", text):
        raise GpuqaError(f"--frame {text}: is not a frame number; give whole numbers from 0, such as 0,25,50")
    return int(text)
