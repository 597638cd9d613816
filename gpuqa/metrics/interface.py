"""What a metric is. Nothing here needs torch.

A metric declares its columns, options and operations. An operation turns frames into a few sums for each,
on any backend. For a given video, the metric writes a recipe: which operations to run on which planes, and
how their sums become scores.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, get_args

from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.metrics.frame_function import FrameFunction, Options
from gpuqa.video.colour import UNTAGGED, Colour
from gpuqa.video.format import VideoFormat

Direction = Literal["higher", "lower", "zero"]
ByOptions = int | Callable[[Options], int]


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
    return [one for one in columns if not (one.name.endswith(("_u", "_v")) or one.redundant)] or list(columns)


@dataclass(frozen=True)
class Option:
    """A setting of a metric. `parse` gets what the user gave, perhaps as text, and may raise ValueError."""

    default: Any
    description: str
    parse: Callable[[Any], Any] = str
    is_addition: bool = False
    """Whether it is newer than the metric. At its default, stored scores from before it stay valid."""

    @classmethod
    def choice(cls, *names: str) -> Option:
        """One of `names`, and by default the first."""
        return cls(
            names[0], f"{', '.join(names[:-1])} or {names[-1]}", lambda value: names[names.index(value)]
        )


class Link(NamedTuple):
    """A built-in backend's kernel. Its module has the operation's name, and by default so has it."""

    backend: str
    function: str = ""
    also: tuple[str, ...] = ()  # Operations whose sums it gives first, from the same pass.
    floats: bool = False  # Whether it takes float32 as well as integers.


@dataclass(frozen=True, kw_only=True, eq=False)
class Operation:
    """From `Frames` to sums `[N, K]`, or `[N]`. Metrics that ask for the same one share its result."""

    name: str
    definition: FrameFunction
    """In plain torch: the `torch` backend, and what every kernel is held to."""
    kernels: tuple[Link, ...] = ()
    reads: Literal["both", "ref", "dist"] = "both"
    """One that reads only the reference runs once for all the distorted videos."""
    with_chroma: bool = False
    """Whether it takes all three planes at once, rather than one."""
    earlier: ByOptions = 0
    """How many frames before each it is given too."""
    least_size: ByOptions = 1
    tolerance: tuple[float, float] = (5e-6, 1e-5)
    """Absolute and relative, between a kernel's float32 and the definition. Integer sums must be equal."""
    cases: tuple[Options, ...] = ({},)
    """Options that between them reach every branch of its kernels. The first are the usual ones."""
    content: str = "similar"
    """The test picture that gives it most to do."""
    cpu_nanoseconds: float = math.inf
    """Roughly what its CPU kernel takes for a sample on one core, which tells if a GPU is worth starting."""

    def earlier_frames(self, options: Options) -> int:
        return self.earlier(options) if callable(self.earlier) else self.earlier

    def least_side(self, options: Options) -> int:
        return self.least_size(options) if callable(self.least_size) else self.least_size


class DamageMap(NamedTuple):
    """Where a metric of one call sees damage."""

    function: FrameFunction  # From the call's `Frames` to the score that each place would have, `[N, H, W]`.
    best: float
    worst: float  # Where the colour scale ends.


class Call(NamedTuple):
    """An operation on some planes, by their index."""

    operation: Operation
    planes: tuple[int, ...] = (0,)
    options: Options = MappingProxyType({})

    @property
    def key(self) -> tuple[str, tuple[int, ...], str]:
        return self.operation.name, self.planes, repr(sorted(self.options.items()))


@dataclass(frozen=True)
class Setup:
    """What a metric is told of the video that it will score, and of how."""

    format: VideoFormat
    colour: Colour = UNTAGGED
    fps: Fraction | None = None
    planes: str = "yuv"
    backend: str = "auto"
    encoded: VideoFormat | None = None  # The distorted video, before it was brought to `format`.
    source: VideoFormat | None = None  # The reference, likewise.
    is_fps_assumed: bool = False


@dataclass(frozen=True)
class Recipe:
    columns: tuple[Column, ...]
    calls: Sequence[Call] = ()
    score: Callable[[Sequence[Any]], Mapping[str, Any]] = lambda sums: {}
    """From each call's sums, float64 `[frames, K]`, to a value for each frame in each column."""
    neighbours: int = 0
    """How many frames before and after a frame its score depends on."""
    settings: Options = field(default_factory=dict)
    notes: Sequence[str] = ()
    open_stream: Callable[[int], Any] | None = None
    """In place of calls, for outside code that keeps its own state: from a thread count to a `Stream`."""


@dataclass(frozen=True, kw_only=True)
class Metric:
    """What all metrics declare. A plug-in makes a `PlaneMetric` or a `StreamMetric`."""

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
    operations: tuple[Operation, ...] = ()
    """All that its recipes can call."""
    damage_map: DamageMap | None = None
    takes_rgb: bool = False
    """Whether two RGB videos reach it as the planes G, B and R, rather than as YUV."""

    def __post_init__(self) -> None:
        if not self.columns or not all(isinstance(column, Column) for column in self.columns):
            raise GpuqaError(f"metric {self.name!r}: give `columns` as a tuple of one or more Column")

    def recipe(self, setup: Setup, options: Options) -> Recipe:
        """Raises `GpuqaError` if it cannot score such video."""
        raise GpuqaError(f"metric {self.name!r} is neither a PlaneMetric nor a StreamMetric; fix it")

    @property
    def needs_reference(self) -> bool:
        return not self.operations or any(each.reads != "dist" for each in self.operations)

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
