"""What a metric and a backend are. The built-in ones and plug-ins use the same types."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, get_args

from gpuqa.core.errors import GpuqaError, unknown_name

if TYPE_CHECKING:
    import numpy as np
    import torch

    from gpuqa.video.batch import FrameBatch
    from gpuqa.video.format import VideoFormat

Direction = Literal["higher", "lower", "zero"]
Options = Mapping[str, Any]


@dataclass(frozen=True)
class Column:
    """One number for each frame. `direction` says what is better: higher, lower, or nearer zero."""

    name: str
    unit: str
    direction: Direction

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name == "frame":
            raise GpuqaError(f"a column cannot be named {self.name!r}; use letters, digits and underscores")
        if self.direction not in get_args(Direction):
            raise unknown_name("direction", str(self.direction), get_args(Direction))

    def of_plane(self, plane: str) -> Column:
        return replace(self, name=f"{self.name}_{plane}")


@dataclass(frozen=True)
class Option:
    """A setting of a metric. `parse` gets what the user gave, perhaps as text, and may raise ValueError."""

    default: Any
    description: str
    parse: Callable[[Any], Any] = str


@dataclass(frozen=True)
class Plane:
    """What stays the same over all the batches of one plane."""

    height: int
    width: int
    peak: float
    options: Options = field(default_factory=dict)
    threads: int = 1
    """How many threads one call may use."""
    state: dict[str, Any] = field(default_factory=dict, compare=False)
    """For a kernel to keep buffers in between batches."""

    @property
    def samples(self) -> int:
        return self.height * self.width


@dataclass(frozen=True, kw_only=True)
class Metric:
    """What all metrics declare. Make a `PlaneMetric` or a `StreamMetric`."""

    name: str
    description: str
    columns: tuple[Column, ...]
    options: Mapping[str, Option] = field(default_factory=dict)
    least_size: int | Callable[[Options], int] = 1
    """The least width and height of a plane."""
    version: int = 1
    """Raise it when the scores change, so that experiments do not reuse stored ones."""

    def __post_init__(self) -> None:
        if not self.columns or not all(isinstance(column, Column) for column in self.columns):
            raise GpuqaError(f"metric {self.name!r}: give `columns` as a tuple of one or more Column")

    def possible_columns(self) -> tuple[Column, ...]:
        """Every column that the metric can give, under its full name."""
        return self.columns

    def least_side(self, options: Options) -> int:
        return self.least_size(options) if callable(self.least_size) else self.least_size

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


def _one_column_for_each_sum(sums: torch.Tensor, plane: Plane) -> Sequence[torch.Tensor]:
    return sums.unbind(1)


@dataclass(frozen=True, kw_only=True)
class PlaneMetric(Metric):
    """A metric of one plane of one frame. Its columns get the plane's suffix: `psnr` becomes `psnr_y`."""

    measure: Callable[[torch.Tensor, torch.Tensor, Plane], torch.Tensor]
    """The definition: from reference and distorted `[N, H, W]` to sums `[N, K]`, or `[N]`."""
    finish: Callable[[torch.Tensor, Plane], Sequence[torch.Tensor]] = _one_column_for_each_sum
    """From the sums `[N, K]`, as floats, to one `[N]` tensor for each column."""
    operation: str = ""
    """The name that backends know `measure` by; by default the metric's. Metrics can share one."""
    planes: tuple[str, ...] = ("y", "u", "v")
    yuv_weights: Callable[[Sequence[int]], Sequence[float]] | None = None
    """From the planes' sample counts to their weights in a `_yuv` mean of the first column."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "operation", self.operation or self.name)

    def possible_columns(self) -> tuple[Column, ...]:
        return self.columns_of(self.planes)

    def columns_of(self, planes: Sequence[str]) -> tuple[Column, ...]:
        columns = [column.of_plane(plane) for column in self.columns for plane in planes]
        if self.yuv_weights and len(planes) == 3:
            columns.insert(3, self.columns[0].of_plane("yuv"))
        return tuple(columns)


class Stream(Protocol):
    """The running state of a `StreamMetric`. It gets every frame once, in order, on one thread.

    It may also have `backend` (text), `settings` (a dict) and `notes` (a list of text) for the results.
    """

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None: ...

    def finish(self) -> Mapping[str, np.ndarray]:
        """For each column, one value for each frame."""

    def close(self) -> None:
        """Free whatever is held. Always called, whether or not `finish` was."""


@dataclass(frozen=True, kw_only=True)
class StreamMetric(Metric):
    """A metric that sees whole frames in order and keeps state. Its columns are named as declared."""

    open: Callable[[VideoFormat, Options, int], Stream]
    """Called with the format, the options, and the number of threads that it may use."""
    neighbours: int = 0
    """How many frames before and after a frame its score depends on."""


@dataclass(frozen=True)
class Kernel:
    """A faster way to the sums of an operation, or of several in one pass."""

    operations: tuple[str, ...]
    run: Callable[[torch.Tensor, torch.Tensor, Plane], Any]
    """Like `PlaneMetric.measure`, but may return NumPy arrays; for several operations, a tuple."""
    dtypes: tuple[str, ...] = ("uint8", "uint16")


@dataclass(frozen=True, kw_only=True)
class Backend:
    """A set of kernels. An operation that it lacks runs on the backend that `auto` would pick."""

    name: str
    description: str
    kernels: tuple[Kernel, ...]
    unavailable: Callable[[torch.device], str | None] = lambda device: None
    """Why it cannot run on a device; None if it can."""
    concurrent: bool = False
    """Whether its kernels may be called from several threads at once, and gain from it."""
