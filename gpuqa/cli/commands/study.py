"""`gpuqa study`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_notes, print_table


@click.argument("reference", metavar="REF", help="The original video.")
@click.argument("distorted", nargs=-1, required=True, metavar="DIST...", help="Its encodes.")
@options.out_folder("A folder for the study.")
@click.option("--protocol", default="dsis", metavar="NAME", help="dsis, sscqe or pairs.")
@options.pairing(*(name for name in options.PAIRING_FIELDS if name != "every"))
def command(reference: str, distorted: Sequence[str], out: Path, protocol: str, **given: Any) -> None:
    """Make a blind viewing test that runs in a browser, with no server."""
    from gpuqa.analysis.opinion import KEY_NAME, RATINGS
    from gpuqa.report import PAGE, VIEWERS, write_study

    pairing = options.pairing_options(given)
    key = write_study(reference, distorted, out, protocol, pairing=pairing, progress=sys.stderr.isatty())
    print_notes(key.notes)
    steps = {
        out / VIEWERS / PAGE: "Viewers open this; copy its whole folder to their computer",
        out / KEY_NAME: "Keep this from the viewers",
        out / RATINGS: "Put the viewers' saved files here, then run gpuqa mos on this folder",
    }
    print_table(["Path", "Use"], [[str(path), use] for path, use in steps.items()], text_columns=2)
