"""Options that several commands share."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gpuqa.cli.parameters import Option
from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import overwriting

if TYPE_CHECKING:
    from gpuqa.video import PairingOptions

_RAW = "of raw YUV, if its name does not give it"

Device = Annotated[str, Option(metavar="NAME", help="auto, cpu, cuda, cuda:N or mps.")]
Backend = Annotated[str, Option(metavar="NAME", help="auto, torch, triton, numba, libvmaf or a plug-in.")]
BatchSize = Annotated[int | None, Option(metavar="N", help="Frames in a batch. Default: by size and device.")]
Threads = Annotated[int | None, Option(metavar="N", help="Threads to work with. Default: one for each core.")]
Metrics = Annotated[str, Option("--metrics", "-m", metavar="A,B", help="Metrics; `gpuqa list` shows them.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Local workers. Default: one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler's address or file.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed gives the same result.")]

Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that gpuqa did not write, and videos.")]
JsonPath = Annotated[Path | None, Option("--json", metavar="FILE", help="Write the results as JSON.")]
ReportPath = Annotated[Path | None, Option("--report", metavar="FILE", help="Write an HTML report.")]
ChartsDir = Annotated[Path | None, Option("--charts", metavar="DIR", help="Save each chart as a file.")]
ChartFormat = Annotated[str, Option(metavar="F", help="The format of --charts: svg, png or pdf.")]

Size = Annotated[str | None, Option(metavar="WxH", help=f"Frame size {_RAW}.")]
PixFmt = Annotated[str | None, Option(metavar="P", help=f"Pixel format {_RAW}. Any FFmpeg name, or yv12.")]
Fps = Annotated[str | None, Option(metavar="R", help="Frame rate of inputs that have no timestamps.")]
Start = Annotated[int, Option(metavar="N", help="The first reference frame to score, from 0.")]
Frames = Annotated[int | None, Option(metavar="N", help="The length of the part to score.")]
Every = Annotated[int, Option(metavar="N", help="Score every N-th frame of that part.")]
Offset = Annotated[
    str | None,
    Option(metavar="N|auto", help="The reference frame shown by the first distorted frame."),
]
Shortest = Annotated[bool, Option("--shortest", help="Stop where the shorter input ends.")]
Pair = Annotated[
    str | None, Option(metavar="index|time", help="Pair frames by number (the default) or by time.")
]
Crop = Annotated[
    str | None, Option(metavar="auto|W:H:X:Y", help="Crop all inputs; auto cuts off black bars.")
]
CropRef = Annotated[str | None, Option(metavar="W:H:X:Y", help="Crop the reference first.")]
CropDist = Annotated[str | None, Option(metavar="W:H:X:Y", help="Crop the distorted files first.")]
FilterRef = Annotated[str | None, Option(metavar="CHAIN", help="FFmpeg filters for the reference video.")]
FilterDist = Annotated[str | None, Option(metavar="CHAIN", help="FFmpeg filters for the distorted files.")]
NoFilmGrain = Annotated[bool, Option("--no-film-grain", help="Decode without adding AV1's film grain.")]
Stretch = Annotated[bool, Option("--stretch", help="Scale to the reference even if the shapes differ.")]
Scale = Annotated[str | None, Option(metavar="WxH", help="Scale both inputs to a display's size first.")]
KeepRange = Annotated[bool, Option("--keep-range", help="Ignore tags for full or limited range.")]
Matrix = Annotated[str | None, Option(metavar="M", help="Between YUV and RGB: bt601, bt709 or bt2020.")]
KeepFields = Annotated[
    bool, Option("--keep-fields", help="Compare interlaced with deinterlaced video as it is.")
]
IgnoreAlpha = Annotated[
    bool, Option("--ignore-alpha", help="Score the colours even if transparency differs.")
]
AllowDamaged = Annotated[bool, Option("--allow-damaged", help="Score what decodes from a damaged file.")]


Command = Callable[..., None]


def pairing_flags(
    size: Size = None, pix_fmt: PixFmt = None, fps: Fps = None,
    start: Start = 0, frames: Frames = None, every: Every = 1,
    offset: Offset = None, shortest: Shortest = False, pair: Pair = None,
    crop: Crop = None, crop_ref: CropRef = None, crop_dist: CropDist = None,
    filter_ref: FilterRef = None, filter_dist: FilterDist = None, no_film_grain: NoFilmGrain = False,
    stretch: Stretch = False, scale: Scale = None, keep_range: KeepRange = False, matrix: Matrix = None,
    allow_damaged: AllowDamaged = False, keep_fields: KeepFields = False, ignore_alpha: IgnoreAlpha = False,
) -> None:  # fmt: skip
    """The flags that `pairing_options` reads."""


def with_flags_of(*groups: Command, without: str = "") -> Callable[[Command], Command]:
    """Give a command the parameters of those functions too. It finds their values in `context.params`."""

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters.values()
        shared = [each for group in groups for each in inspect.signature(group).parameters.values()]
        return with_parameters(command, [*own, *(each for each in shared if each.name != without)])

    return decorate


def with_overwrite_flag(command: Command) -> Command:
    def wrapper(overwrite: Overwrite = False, **given: Any) -> None:
        with overwriting(overwrite):
            command(**given)

    flag = inspect.signature(wrapper).parameters["overwrite"]
    return _with_signature(wrapper, command, [*inspect.signature(command).parameters.values(), flag])


def with_parameters(command: Command, parameters: Sequence[inspect.Parameter]) -> Command:
    """`command` under another signature, which must have all of its own names."""
    own = inspect.signature(command)

    def wrapper(**given: Any) -> None:
        command(**{name: given[name] for name in own.parameters})

    return _with_signature(wrapper, command, parameters)


def _with_signature(wrapper: Command, command: Command, parameters: Sequence[inspect.Parameter]) -> Command:
    functools.update_wrapper(wrapper, command)
    wrapper.__signature__ = inspect.signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def metric_options(settings: Iterable[str]) -> dict[str, dict[str, str]]:
    """Options by metric, from texts such as `vmaf.model=neg`."""
    by_metric: dict[str, dict[str, str]] = {}
    for setting in settings:
        match = re.fullmatch(r"([^.=]+)\.([^=]+)=(.*)", setting, re.DOTALL)
        if not match:
            raise GpuqaError(f"metric option {setting!r} is not METRIC.KEY=VALUE; write it as vmaf.model=neg")
        by_metric.setdefault(match[1], {})[match[2]] = match[3]
    return by_metric


def pairing_options(arguments: Mapping[str, Any]) -> "PairingOptions":
    """The pairing options among a command's parsed arguments, `context.params`."""
    from gpuqa.video import PairingOptions

    names = {field.name for field in dataclasses.fields(PairingOptions)}
    chosen = {name: value for name, value in arguments.items() if name in names}
    if re.fullmatch(r"[+-]?[0-9]{1,18}", str(chosen.get("offset"))):
        chosen["offset"] = int(chosen["offset"])
    return PairingOptions(**chosen)
