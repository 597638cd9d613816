"""`gpuqa modify`."""

from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.video_output import output_argument, print_written


@click.argument("analyzer", help="decimation, noise_frames, noise_inserts, noise_blocks or a plug-in.")
@click.argument("source", metavar="SRC", help="The video to modify, or - for Y4M on standard input.")
@output_argument
@click.option("--level", type=int, required=True, metavar="M", help="How much to modify; 0 is the original.")
@options.together(options.seed, options.device, options.batch_size, options.raw_video, options.overwrite)
def command(analyzer: str, source: str, output: str, level: int, **keywords: Any) -> None:
    """Make a video harder to encode in one known way."""
    from gpuqa.modify import modify_file

    print_written(output, modify_file(analyzer, source, output, level, progress=True, **keywords))
