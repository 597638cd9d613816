"""What kernels are written with.

Importing Numba takes most of a second, and running a compiled kernel needs none of it. So `simd.NAME`, for
Numba's number types and all that the modules beside this one define, exists only for the compiler.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuqa_kernels.cpu.native.target import LANES as LANES

# Aliases for annotations: inside compiled code these are Numba values, not Python objects.
Lanes = Any
Pointer = Any


if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...


class Inlined(NamedTuple):
    function: Callable[..., Any]


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a part of a kernel, to be compiled into its callers."""
    return Inlined(function)


class Samples(NamedTuple):
    """A kind of sample that kernels are compiled for."""

    stored: Any
    short: Any
    """A full register of integers that can hold the sum of eight samples."""
    long: Any
    """A full register of integers twice as wide, for products."""


class Raster(NamedTuple):
    """One plane of one frame."""

    origin: Pointer
    row_bytes: int


class Job(NamedTuple):
    """The rows `top` to `bottom` of one frame."""

    height: int
    width: int
    top: int
    bottom: int
    out: int
    """The address of the frame's results, which start as zeros."""
    scratch: int
    """The address of working memory, aligned to a cache line. It may hold anything."""
    settings: Pointer
    frame: int
    others: Pointer
    """For each plane beyond the two: its address, and the bytes of a frame and of a row."""


Build = Callable[[Samples], Any]  # Gives the kernel: an inlined function of two `Raster`s and a `Job`.
