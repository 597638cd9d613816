"""What an operation is. Nothing here needs torch."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from gpuqa_kernels.frames import Frames

from gpuqa.operations.functions import FrameFunction, Options, Plane

ByOptions = int | Callable[[Options], int]

_KERNEL_PACKAGES = {"numba": "gpuqa_kernels.cpu", "triton": "gpuqa_kernels.cuda"}


@dataclass(frozen=True)
class Kernel:
    """A faster way to the sums of an operation, or of several in one pass."""

    operations: tuple[str, ...]
    """The names of the operations that it computes."""
    run: Callable[[Any, Any, Plane], Any] | FrameFunction
    """Like `PlaneMetric.measure`, but may return NumPy arrays; for several operations, a tuple."""
    dtypes: tuple[str, ...] = ("uint8", "uint16")
    """The sample types that it takes."""

    @cached_property
    def function(self) -> FrameFunction:
        return self.run if isinstance(self.run, FrameFunction) else FrameFunction.of_planes(self.run)


class Link(NamedTuple):
    """An operation's own kernel for the backend `numba` or `triton`.

    `function` takes `Frames`: of NumPy arrays for `numba`, and of tensors for `triton`. As text it names a
    function in gpuqa's kernel module for the operation, by default the one of the operation's name.
    """

    backend: str
    function: str | Callable[[Frames], Any] = ""
    also: tuple[str, ...] = ()
    """Operations whose sums it gives first, from the same pass."""
    floats: bool = False
    """Whether it takes float32 as well as integers."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Operation:
    """Reduces each of some `Frames` to a few sums. Metrics that ask for the same one share its result."""

    name: str
    definition: Callable[[Frames], Any]
    """In plain torch, giving `[N, K]` or `[N]`. It is the `torch` backend, and every kernel is held to it."""
    kernels: tuple[Link, ...] = ()
    reads: Literal["both", "ref", "dist"] = "both"
    """One that reads only the reference runs once for all the distorted videos."""
    with_chroma: bool = False
    """Whether it takes all three planes at once, rather than one."""
    earlier: ByOptions = 0
    """How many frames before each it is given too."""
    least_size: ByOptions = 1
    open: Callable[[Options, str], AbstractContextManager[Any]] | None = None
    """From the options and the device's name to a context manager, whose value is `frames.resource`."""
    tolerance: tuple[float, float] = (5e-6, 1e-5)
    """Absolute and relative, between a kernel's float32 and the definition. Integer sums must be equal."""
    cases: tuple[Options, ...] = ({},)
    """Options that between them reach every branch of its kernels. The first are the usual ones."""
    content: str = "similar"  # The test picture that gives it most to do.
    # Roughly what its CPU kernel takes for a sample on one core, which tells if a GPU is worth starting.
    cpu_nanoseconds: float = math.inf
    gives_plane: bool = False  # A conversion gives `[N, H, W]` in place of sums.

    @cached_property
    def function(self) -> FrameFunction:
        """The definition, taking arrays as well as tensors."""
        given = self.definition
        return given if isinstance(given, FrameFunction) else FrameFunction(given)

    @cached_property
    def kernels_by_backend(self) -> dict[str, list[Kernel]]:
        found: dict[str, list[Kernel]] = {}
        for backend, target, also, floats in self.kernels:
            if isinstance(target, str):
                target = f"{_KERNEL_PACKAGES[backend]}.{self.name}:{target or self.name}"
            function = FrameFunction(target, backend == "numba")
            dtypes = Kernel.dtypes + ("float32",) * floats
            found.setdefault(backend, []).append(Kernel((*also, self.name), function, dtypes))
        return found

    def earlier_frames(self, options: Options) -> int:
        return self.earlier(options) if callable(self.earlier) else self.earlier

    def least_side(self, options: Options) -> int:
        return self.least_size(options) if callable(self.least_size) else self.least_size

    def opened(self, options: Options, device: object) -> AbstractContextManager[Any]:
        return self.open(options, str(device)) if self.open else nullcontext()


class Call(NamedTuple):
    """An operation on some planes, by their index."""

    operation: Operation
    planes: tuple[int, ...] = (0,)
    options: Options = MappingProxyType({})

    @property
    def key(self) -> tuple[str, tuple[int, ...], str]:
        return self.operation.name, self.planes, repr(sorted(self.options.items()))
