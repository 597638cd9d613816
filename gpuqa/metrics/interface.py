"""What a metric is. Nothing here needs torch.

A metric declares its columns, options and operations. An operation turns frames into a few sums for each,
on any backend. For a given video, the metric writes a recipe: which operations to run on which planes, and
how their sums become scores.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, get_args

from gpuqa.core import GpuqaError, StrPath, unknown_name
from gpuqa.operations import ByOptions, Call, FrameFunction, Operation, Options
from gpuqa.video import UNTAGGED, Colour, ColourSpace, VideoFormat

Direction = Literal["higher", "lower", "zero"]


@dataclass(frozen=True)
class Column:
    """One number for each frame. `direction` says what is better: higher, lower, or nearer zero."""

    name: str
    unit: str
    direction: Direction
    cap: float | None = field(default=None, compare=False)
    """The best value that it can show. A curve that reaches it has saturated."""
    has_global: bool = field(default=False, compare=False)
    """Whether its summary also has `global`: the score of the sums' mean over all frames."""
    redundant: bool = field(default=False, compare=False)
    """Whether it only restates another column, and so needs no curves."""

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name == "frame":
            raise GpuqaError(f"a column cannot be named {self.name!r}; use letters, digits and underscores")
        if self.direction not in get_args(Direction):
            raise unknown_name("direction", str(self.direction), get_args(Direction))

    def of_plane(self, plane: str) -> Column:
        return replace(self, name=f"{self.name}_{plane}")


def main_columns(columns: Sequence[Column]) -> list[Column]:
    """For a narrow table: without the separate chroma planes, or columns that restate others."""
    return [
        column for column in columns if not (column.name.endswith(("_u", "_v")) or column.redundant)
    ] or list(columns)


@dataclass(frozen=True)
class Option:
    """A setting of a metric. `parse` gets what the user gave, perhaps as text, and may raise ValueError."""

    default: Any
    description: str
    parse: Callable[[Any], Any] = str
    is_addition: bool = False
    """Whether it is newer than the metric. At its default, stored scores from before it stay valid."""
    stored_as: Mapping[Any, Any] = field(
        default_factory=dict
    )  # Keeps keys valid after the default has changed.

    @classmethod
    def choice(cls, *names: str) -> Option:
        """One of `names`, and by default the first."""
        return cls(
            names[0], f"{', '.join(names[:-1])} or {names[-1]}", lambda value: names[names.index(value)]
        )


class QualityMap(NamedTuple):
    """The local scores of a metric that makes one call, for pictures of where quality is lost."""

    function: FrameFunction  # From the call's `Frames` to the score that each place would have, `[N, H, W]`.
    best: float
    worst: float  # Where the colour scale ends.


@dataclass(frozen=True)
class Setup:
    """What a metric is told of the video that it will score, and of how."""

    format: VideoFormat
    """The format of the pictures that the metric gets."""
    colour: Colour = UNTAGGED
    """Their tags. If `colour.rgb`, the planes are G, B and R."""
    fps: Fraction | None = None
    planes: str = "yuv"
    """The planes that the user wants scored."""
    backend: str = "auto"
    encoded: VideoFormat | None = None
    """The distorted video's format, before it was converted."""
    source: VideoFormat | None = None
    """The reference's format, before it was converted."""
    is_fps_assumed: bool = False
    """Whether `fps` is only a default, since no input states a rate."""
    spaces: tuple[ColourSpace, ColourSpace] | None = None
    """The `matrix`, `transfer` and `primaries` of each of the two videos. What is unknown is empty."""
    paths: tuple[str, str] = ("", "")

    @property
    def colour_spaces(self) -> tuple[ColourSpace, ColourSpace]:
        return self.spaces or (ColourSpace.of(self.colour),) * 2

    @property
    def known_fps(self) -> float | None:
        return float(self.fps) if self.fps and not self.is_fps_assumed else None


@dataclass(frozen=True)
class Recipe:
    """How a metric scores one pair of videos: the operations to call, and what to make of their sums."""

    columns: tuple[Column, ...]
    calls: Sequence[Call] = ()
    score: Callable[[Sequence[Any]], Mapping[str, Any]] = lambda sums: {}
    """From each call's sums, float64 `[frames, K]`, to a value for each frame in each column."""
    neighbours: int = 0
    """How many frames before and after a frame its score depends on."""
    settings: Options = field(default_factory=dict)
    """The options and assumptions to record in the results."""
    notes: Sequence[str] = ()
    open_stream: Callable[[int, str], Any] | None = None
    """In place of calls, for code with its own state: from a thread count and a device to a `Stream`."""


@dataclass(frozen=True, kw_only=True)
class Metric:
    """What all metrics declare. Make a `PlaneMetric` or a `StreamMetric`, or subclass it with a `recipe`."""

    name: str
    """What `-m` takes."""
    description: str
    """What `gpuqa list` shows."""
    columns: tuple[Column, ...]
    """Its scores. The first is the main one."""
    options: Mapping[str, Option] = field(default_factory=dict)
    """An `Option` for each name. Users set them with `--metric-option METRIC.KEY=VALUE`."""
    least_size: ByOptions = 1
    """The minimum width and height of a plane, or a function from the options to that."""
    version: int = 1
    """Raise it when the scores change, so that experiments do not reuse stored ones."""
    picture: Literal["yuv", "rgb", "either"] = "yuv"
    """The pictures that it wants. `either` gives YUV for two YUV videos of one matrix, and else RGB."""
    reads_colour_spaces: bool = False
    """Whether it allows for the setup's `spaces`. If not, it refuses HDR against SDR, and the like."""
    needs_reference: bool = True
    """False if it scores the distorted video alone."""
    files: Callable[[Options], Iterable[StrPath]] | None = None
    """From the options to the files that its scores depend on. Stored scores expire when one changes."""
    operations: tuple[Operation, ...] = ()
    """All that its recipes can call, for `selftest` to check."""
    quality_map: QualityMap | None = None

    def __post_init__(self) -> None:
        if not self.columns or not all(isinstance(column, Column) for column in self.columns):
            raise GpuqaError(f"metric {self.name!r}: give `columns` as a tuple of one or more Column")
        if self.picture not in (pictures := ("yuv", "rgb", "either")):
            raise unknown_name("picture", str(self.picture), pictures)

    def recipe(self, setup: Setup, options: Options) -> Recipe:
        """Gives the `Recipe` for such video, or raises `GpuqaError` if the metric cannot score it."""
        raise GpuqaError(f"metric {self.name!r} has no recipe; make it a PlaneMetric or a StreamMetric")

    def possible_columns(self) -> tuple[Column, ...]:
        """Every column that the metric can give, under its full name."""
        return self.columns

    def least_side(self, options: Options) -> int:
        return self.least_size(options) if callable(self.least_size) else self.least_size

    def check_size(self, shape: Sequence[int], options: Options, what: str = "picture") -> None:
        if min(shape) < (least := self.least_side(options)):
            raise GpuqaError(
                f"{self.name} needs at least {least}x{least} samples, but the {what} is "
                f"{shape[1]}x{shape[0]}; leave it out, or use larger video"
            )

    def resolve_options(self, given: Options) -> dict[str, Any]:
        """The defaults, overridden by `given` once it is checked."""
        resolved = {name: option.default for name, option in self.options.items()}
        for name, value in given.items():
            if not self.options:
                raise GpuqaError(f"{self.name} has no options; leave out {name!r}")
            if name not in self.options:
                raise unknown_name(f"option of {self.name}", name, self.options)
            try:
                resolved[name] = self.options[name].parse(value)
            except (ValueError, TypeError):
                allowed = self.options[name].description
                raise GpuqaError(f"{self.name}: {name} cannot be {value!r}; give {allowed}") from None
        return resolved
