from typing import Annotated

from gpuqa.cli import options
from gpuqa.cli.parameters import Argument, Option
from gpuqa.cli.video_output import Output, print_written


def command(
    analyzer: Annotated[
        str,
        Argument(
            metavar="ANALYZER", help="decimation, noise_frames, noise_inserts, noise_blocks or a plug-in."
        ),
    ],
    source: Annotated[
        str, Argument(metavar="SRC", help="The video to modify, or - for Y4M on standard input.")
    ],
    output: Output,
    level: Annotated[int, Option(metavar="M", help="How much to modify; 0 is the original.")],
    seed: options.Seed = 0,
    device: options.Device = "auto",
    batch_size: options.BatchSize = None,
    size: options.Size = None,
    pix_fmt: options.PixFmt = None,
    fps: options.Fps = None,
) -> None:
    """Make a video harder to encode in one known way."""
    from gpuqa.modify import modify_file

    written = modify_file(
        analyzer,
        source,
        output,
        level,
        seed=seed,
        device=device,
        batch_size=batch_size,
        size=size,
        pix_fmt=pix_fmt,
        fps=fps,
        progress=True,
    )
    print_written(output, written)
