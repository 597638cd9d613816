"""What a kernel is given."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba
from numba import types

from gpuqa_kernels.cpu.native.memory import moved
from gpuqa_kernels.cpu.native.vector import LANES, Vector

Function = TypeVar("Function", bound=Callable[..., Any])

# Aliases for annotations: inside compiled code these are Numba values, not Python objects.
Lanes = Any
Pointer = Any

# Nothing may raise or allocate, so that the compiled code stands alone.
OPTIONS = {"error_model": "numpy", "boundscheck": False, "debug": False, "_nrt": False}


def inlined(function: Function) -> Function:
    """Compile a part of a kernel into its callers."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
    return compiler(function)


class Samples(NamedTuple):
    """A kind of sample that kernels are compiled for."""

    stored: types.Type
    short: Vector
    """A full register of integers that can hold the sum of eight samples."""
    long: Vector
    """A full register of integers twice as wide, for products."""


_SHORT = Vector(types.int16, 2 * LANES), Vector(types.int32, LANES)
_WIDE = Vector(types.int32, LANES), Vector(types.int64, LANES // 2)
VARIANTS = {
    "uint8": Samples(types.uint8, *_SHORT),
    "uint10": Samples(types.uint16, *_SHORT),
    "uint16": Samples(types.uint16, *_WIDE),
    "float32": Samples(types.float32, *_WIDE),
}


class Picture(NamedTuple):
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


@inlined
def row(picture: Picture, y: int) -> Pointer:
    return moved(picture.origin, y * picture.row_bytes)
