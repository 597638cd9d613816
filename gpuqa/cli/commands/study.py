"""`gpuqa study`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpuqa.cli import options
from gpuqa.cli.console import print_notes, print_table


def command(
    context: typer.Context,
    reference: Annotated[str, Argument(metavar="REF", help="The original video.")],
    distorted: Annotated[list[str], Argument(metavar="DIST...", help="Its encodes.")],
    out: Annotated[Path, Option(metavar="DIR", help="A folder for the study.")],
    protocol: Annotated[str, Option(metavar="NAME", help="dsis, sscqe or pairs.")] = "dsis",
    size: options.Size = None,
    pix_fmt: options.PixFmt = None,
    fps: options.Fps = None,
    start: options.Start = 0,
    frames: options.Frames = None,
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
    """Make a blind viewing test that runs in a browser, with no server."""
    from gpuqa.analysis.opinion.key import KEY_NAME, RATINGS
    from gpuqa.report.study.folder import PAGE, VIEWERS, write_study

    pairing = options.pairing_options(context.params)
    key = write_study(reference, distorted, out, protocol, pairing=pairing, progress=sys.stderr.isatty())
    print_notes(key.notes)
    steps = {
        out / VIEWERS / PAGE: "Viewers open this; copy its whole folder to their computer",
        out / KEY_NAME: "Keep this from the viewers",
        out / RATINGS: "Put the viewers' saved files here, then run gpuqa mos on this folder",
    }
    print_table(["Path", "Use"], [[str(path), use] for path, use in steps.items()], text_columns=2)
