"""`gpuqa synth`."""

from typing import Any

import click

from gpuqa.cli import options
from gpuqa.cli.video_output import output_argument, print_written
from gpuqa.core import GpuqaError


@output_argument
@click.option(
    "--level",
    type=int,
    required=True,
    metavar="M",
    help="The number and speed of the rectangles, from 1 to 15.",
)
@click.option("--size", default="352x288", metavar="WxH", help="Frame size.")
@click.option("--frames", default=300, metavar="N", help="Length.")
@options.seed
@click.option("--pix-fmt", default="yuv420p", metavar="P", help="A planar format, such as yuv422p10le.")
@click.option("--fps", default="30", metavar="R", help="Frame rate.")
@click.option("--analyzer", default="motion", metavar="NAME", help="motion, or a plug-in with no source.")
@options.together(options.device, options.batch_size, options.overwrite)
def command(output: str, level: int, size: str, pix_fmt: str, **keywords: Any) -> None:
    """Make a video of moving rectangles."""
    from gpuqa.modify import synthesize_file
    from gpuqa.video import parse_size, planar_format

    video_format = planar_format(pix_fmt, *parse_size(size))
    if video_format is None:
        raise GpuqaError(
            f"cannot make {pix_fmt!r}; give a planar format such as yuv420p, yuv444p12le or gray"
        )
    print_written(output, synthesize_file(output, video_format, level, progress=True, **keywords))
