"""`gpuqa study`."""

import sys
from pathlib import Path
from typing import Annotated

from gpuqa.cli import options
from gpuqa.cli.console import print_notes, print_table
from gpuqa.cli.parameters import Argument, Context, Option


@options.with_flags_of(options.pairing_flags, without="every")
def command(
    context: Context,
    reference: Annotated[str, Argument(metavar="REF", help="The original video.")],
    distorted: Annotated[list[str], Argument(metavar="DIST", help="Its encodes.")],
    out: Annotated[Path, Option(metavar="DIR", help="A folder for the study.")],
    protocol: Annotated[str, Option(metavar="NAME", help="dsis, sscqe or pairs.")] = "dsis",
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
