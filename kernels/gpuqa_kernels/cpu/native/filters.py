"""Symmetric filters that give several vectors at once, so that each input is loaded once for all of them.

Down a picture, those vectors are consecutive rows. Across it, a row is kept as four phases: phase p has the
columns p, p + 4, p + 8 and so on. Neighbouring columns then lie in the same lanes of different vectors.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types

from gpuqa_kernels.cpu.native.memory import vector_address
from gpuqa_kernels.cpu.native.target import LANES
from gpuqa_kernels.cpu.native.vector import (
    FLOATS,
    FOUR_FLOATS,
    FOUR_INTS,
    Vector,
    converted,
    joined,
    operation,
    shuffled,
)

_PHASES = 4


def _at(builder: ir.IRBuilder, start: ir.Value, stride: ir.Value, row: int, column: int = 0) -> ir.Value:
    index = builder.add(builder.mul(stride, stride.type(row)), stride.type(column))
    return vector_address(builder, start, index, FLOATS)


def _filtered(
    builder: ir.IRBuilder, load: Callable[[int], ir.Value], count: int, weights: Sequence[ir.Value]
) -> ir.Value:
    """Weight by weight from the middle, and loading late, so that three registers serve each result."""
    tap, reach, is_float = functools.cache(load), len(weights) // 2, weights[0].type == FLOATS.llvm
    add, times = (builder.fadd, builder.fmul) if is_float else (builder.add, builder.mul)
    flags = ["contract"] * is_float
    totals = [times(tap(reach + at), weights[reach], flags=flags) for at in range(count)]
    for step in range(1, reach + 1):
        for at in range(count):
            both = add(tap(reach + at - step), tap(reach + at + step))
            totals[at] = add(totals[at], times(both, weights[reach - step], flags=flags), flags=flags)
    return joined(builder, totals)


def _spread(builder: ir.IRBuilder, given: ir.Value, weights: types.UniTuple, like: Vector) -> list[ir.Value]:
    return [
        converted(builder, builder.extract_value(given, at), weights.dtype, like)
        for at in range(len(weights))
    ]


@operation
def filtered_rows(factors: types.UniTuple, stride: types.Type, weights: types.UniTuple, like: Vector) -> Any:
    """As many rows as `like` has vectors. The input is the product of the floats at one or two pointers."""
    single = Vector(like.dtype, LANES)

    def generate(
        builder: ir.IRBuilder, starts: ir.Value, stride: ir.Value, given: ir.Value, _: Any
    ) -> ir.Value:
        def load(row: int) -> ir.Value:
            first, *others = (
                builder.load(_at(builder, builder.extract_value(starts, at), stride, row), align=4)
                for at in range(len(factors))
            )
            return converted(builder, builder.fmul(first, *others) if others else first, FLOATS, single)

        return _filtered(builder, load, like.lanes // LANES, _spread(builder, given, weights, single))

    return like, generate


@operation
def filtered_phases(start: types.CPointer, stride: types.Type, weights: types.UniTuple) -> Any:
    """The four phases of the result, from phases that are `stride` apart. The first tap is at `start`."""

    def generate(builder: ir.IRBuilder, start: ir.Value, stride: ir.Value, given: ir.Value) -> ir.Value:
        def load(x: int) -> ir.Value:
            return builder.load(_at(builder, start, stride, x % _PHASES, x // _PHASES), align=4)

        return _filtered(builder, load, _PHASES, _spread(builder, given, weights, FLOATS))

    return FOUR_FLOATS, generate


@operation
def load_phases(start: types.CPointer, index: types.Type) -> Any:
    """`FOUR_FLOATS` of 8-bit or 16-bit samples. Shifts take them apart, with no shuffle."""
    bits = start.dtype.bitwidth
    fours = Vector(types.Integer.from_bitwidth(_PHASES * bits, signed=False), LANES)

    def generate(builder: ir.IRBuilder, start: ir.Value, index: ir.Value) -> ir.Value:
        packed = builder.load(vector_address(builder, start, index, fours), align=1)
        shifted = [builder.lshr(packed, fours.llvm([phase * bits] * LANES)) for phase in range(_PHASES)]
        whole = converted(builder, joined(builder, shifted), Vector(fours.dtype, FOUR_INTS.lanes), FOUR_INTS)
        samples = builder.and_(whole, FOUR_INTS.llvm([(1 << bits) - 1] * FOUR_INTS.lanes))
        return converted(builder, samples, FOUR_INTS, FOUR_FLOATS)

    return FOUR_FLOATS, generate


@operation
def load_rows(start: types.CPointer, stride: types.Type, like: Vector) -> Any:
    """Float vectors that are `stride` apart."""
    rows = range(like.lanes // LANES)
    return like, lambda builder, start, stride, _: joined(
        builder, [builder.load(_at(builder, start, stride, row), align=4) for row in rows]
    )


@operation
def store_rows(start: types.CPointer, stride: types.Type, vectors: Vector) -> Any:
    def generate(builder: ir.IRBuilder, start: ir.Value, stride: ir.Value, value: ir.Value) -> None:
        for row in range(vectors.lanes // LANES):
            part = shuffled(builder, value, value, range(row * LANES, (row + 1) * LANES))
            builder.store(part, _at(builder, start, stride, row), align=4)

    return types.none, generate
