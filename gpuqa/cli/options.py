"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

_RAW = "for raw YUV, over what the file name says"

Device = Annotated[str, Option(metavar="NAME", help="auto, cpu, cuda, cuda:N or mps.")]
Backend = Annotated[str, Option(metavar="NAME", help="auto, torch, triton, numba or a plug-in.")]
BatchSize = Annotated[int | None, Option(metavar="N", help="Frames in a batch. Default: by size and device.")]
Size = Annotated[str | None, Option(metavar="WxH", help=f"Frame size {_RAW}.")]
PixFmt = Annotated[str | None, Option(metavar="P", help=f"Pixel format {_RAW}, as FFmpeg names it; or yv12.")]
Fps = Annotated[str | None, Option(metavar="R", help="Frame rate of inputs that store none, as 30000/1001.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]
JsonPath = Annotated[Path | None, Option("--json", metavar="FILE", help="Write the results as JSON.")]
ReportPath = Annotated[Path | None, Option("--report", metavar="FILE", help="Write an HTML report.")]
