from typing import Annotated

from gpuqa.cli import options
from gpuqa.cli.parameters import Option
from gpuqa.cli.video_output import Output, print_written
from gpuqa.core.errors import GpuqaError


def command(
    output: Output,
    level: Annotated[int, Option(metavar="M", help="The number and speed of the rectangles, from 1 to 15.")],
    size: Annotated[str, Option(metavar="WxH", help="Frame size.")] = "352x288",
    frames: Annotated[int, Option(metavar="N", help="Length.")] = 300,
    seed: options.Seed = 0,
    pix_fmt: Annotated[str, Option(metavar="P", help="A planar format, such as yuv422p10le.")] = "yuv420p",
    fps: Annotated[str, Option(metavar="R", help="Frame rate.")] = "30",
    analyzer: Annotated[str, Option(metavar="NAME", help="motion, or a plug-in with no source.")] = "motion",
    device: options.Device = "auto",
    batch_size: options.BatchSize = None,
) -> None:
    """Make a video of moving rectangles."""
    from gpuqa.modify import synthesize_file
    from gpuqa.video.format import planar_format
    from gpuqa.video.parsing import parse_size

    video_format = planar_format(pix_fmt, *parse_size(size))
    if video_format is None:
        raise GpuqaError(
            f"cannot make {pix_fmt!r}; give a planar format such as yuv420p, yuv444p12le or gray"
        )
    written = synthesize_file(
        output,
        video_format,
        level,
        frames=frames,
        fps=fps,
        seed=seed,
        device=device,
        batch_size=batch_size,
        analyzer=analyzer,
        progress=True,
    )
    print_written(output, written)
