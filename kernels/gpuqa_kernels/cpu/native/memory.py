"""Pointers, and moving vectors to and from memory. No access needs to be aligned."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once, pack_array, raw_memcpy

from gpuqa_kernels.cpu.native.lanes import first_lanes
from gpuqa_kernels.cpu.native.target import LANES, has_feature
from gpuqa_kernels.cpu.native.vector import (
    FLOATS,
    SHORTS,
    Vector,
    call,
    converted,
    joined,
    operation,
    shuffled,
)

_BYTES = ir.IntType(8).as_pointer()
_INT32 = ir.IntType(32)


@operation
def pointer(address: types.Type, dtype: types.Type) -> Any:
    target = Vector(dtype, 1).llvm.element.as_pointer()
    return types.CPointer(dtype), lambda builder, value, _: builder.inttoptr(value, target)


@operation
def moved(start: types.CPointer, byte_count: types.Type) -> Any:
    return start, lambda builder, value, count: builder.bitcast(
        builder.gep(builder.bitcast(value, _BYTES), [count]), value.type
    )


@operation
def at(start: types.CPointer, index: types.Type) -> Any:
    """A pointer to `start[index]`."""
    return start, lambda builder, value, index: builder.gep(value, [index])


@operation
def row(raster: types.NamedTuple, y: types.Type) -> Any:
    """The start of a row of a `Raster`."""

    def generate(builder: ir.IRBuilder, fields: ir.Value, y: ir.Value) -> ir.Value:
        origin, row_bytes = (builder.extract_value(fields, at) for at in range(2))
        start = builder.gep(builder.bitcast(origin, _BYTES), [builder.mul(y, row_bytes)])
        return builder.bitcast(start, origin.type)

    return raster[0], generate


def vector_address(builder: ir.IRBuilder, start: ir.Value, index: ir.Value, stored: Vector) -> ir.Value:
    return builder.bitcast(builder.gep(start, [index]), stored.llvm.as_pointer())


@operation
def load(start: types.CPointer, index: types.Type, like: Vector) -> Any:
    """The values from `start[index]` on, converted to the type of `like`."""
    stored = Vector(start.dtype, like.lanes)
    return like, lambda builder, start, index, _: converted(
        builder, builder.load(vector_address(builder, start, index, stored), align=1), stored, like
    )


@operation
def load_first(start: types.CPointer, index: types.Type, like: Vector, count: types.Type) -> Any:
    """Like `load`, but touches no more than `count` values. The other lanes are zero."""
    stored = Vector(start.dtype, like.lanes)

    def generate(
        builder: ir.IRBuilder, start: ir.Value, index: ir.Value, _: Any, count: ir.Value
    ) -> ir.Value:
        address = vector_address(builder, start, index, stored)
        whole_block, part_block, end = (builder.append_basic_block() for _ in range(3))
        is_whole = builder.icmp_signed(">=", count, count.type(like.lanes))
        builder.cbranch(is_whole, whole_block, part_block).set_weights([99, 1])
        builder.position_at_end(whole_block)
        whole = builder.load(address, align=1)
        builder.branch(end)
        builder.position_at_end(part_block)
        part = _load_part(builder, address, count, stored)
        builder.branch(end)
        builder.position_at_end(end)
        value = builder.phi(stored.llvm)
        value.add_incoming(whole, whole_block)
        value.add_incoming(part, part_block)
        return converted(builder, value, stored, like)

    return like, generate


def _load_part(builder: ir.IRBuilder, address: ir.Value, count: ir.Value, stored: Vector) -> ir.Value:
    zeros = stored.llvm(None)
    if has_feature("avx512bw"):
        mask = first_lanes(builder, count, stored.lanes)
        return call(
            builder, f"llvm.masked.load.{stored.suffix}.p0", stored.llvm, address, _INT32(1), mask, zeros
        )
    copy = alloca_once(builder, stored.llvm)
    builder.store(zeros, copy)
    count = builder.select(builder.icmp_signed(">", count, count.type(0)), count, count.type(0))
    raw_memcpy(builder, copy, address, count, stored.dtype.bitwidth // 8)
    return builder.load(copy)


@operation
def load_fours(start: types.CPointer, places: types.CPointer, index: types.Type) -> Any:
    """`SHORTS` with four values from `start[places[index]]` on, four from the next place on, and so on."""
    fours = Vector(types.int64, LANES // 2).llvm

    def generate(builder: ir.IRBuilder, start: ir.Value, places: ir.Value, index: ir.Value) -> ir.Value:
        value = fours(ir.Undefined)
        for lane in range(fours.count):
            place = builder.load(builder.gep(places, [builder.add(index, index.type(lane))]))
            address = builder.bitcast(builder.gep(start, [place]), fours.element.as_pointer())
            value = builder.insert_element(value, builder.load(address, align=1), _INT32(lane))
        return builder.bitcast(value, SHORTS.llvm)

    return SHORTS, generate


@operation
def load_picked(start: types.CPointer, places: types.CPointer, index: types.Type, picks: Vector) -> Any:
    """`SHORTS` picked from windows, with one shuffle. It needs AVX2, and gives zeros without.

    AVX-512 has one window of a vector's length, at `start[places[index]]`, and `picks` count values. AVX2 has
    a window of eight values there and one at the fourth place after it, and `picks` count bytes.
    """
    octets = Vector(types.int8, 4 * LANES).llvm

    def generate(
        builder: ir.IRBuilder, start: ir.Value, places: ir.Value, index: ir.Value, picks: ir.Value
    ) -> ir.Value:
        def window(step: int, like: Vector) -> ir.Value:
            place = builder.load(builder.gep(places, [builder.add(index, index.type(step))]))
            return builder.load(vector_address(builder, start, place, like), align=1)

        if LANES == 16:
            return call(builder, "llvm.x86.avx512.permvar.hi.512", SHORTS.llvm, window(0, SHORTS), picks)
        if not has_feature("avx2"):
            return SHORTS.llvm(None)
        windows = joined(builder, [window(step, Vector(types.int16, 8)) for step in (0, 4)])
        sides = (builder.bitcast(own, octets) for own in (windows, picks))
        return builder.bitcast(call(builder, "llvm.x86.avx2.pshuf.b", octets, *sides), SHORTS.llvm)

    return SHORTS, generate


@operation
def load_sliding(start: types.CPointer, index: types.Type, weights: types.UniTuple) -> Any:
    """A float vector for each of a filter's `weights`: from `start[index]`, `start[index + 1]` and so on.

    `start[index]` must be aligned, and two whole vectors must be readable there.
    """
    count = len(weights)

    def generate(builder: ir.IRBuilder, start: ir.Value, index: ir.Value, _: ir.Value) -> ir.Value:
        def at(offset: int) -> ir.Value:
            where = builder.add(index, index.type(offset))
            return builder.load(vector_address(builder, start, where, FLOATS), align=4)

        if not has_feature("avx512bw"):
            return pack_array(builder, [at(offset) for offset in range(count)])
        # Every unaligned 64-byte load straddles two cache lines, which costs more than a shuffle.
        low, high = at(0), at(LANES)
        return pack_array(builder, [shuffled(builder, low, high, range(k, k + LANES)) for k in range(count)])

    return types.UniTuple(FLOATS, count), generate


@operation
def filtered(start: types.CPointer, index: types.Type, weights: types.UniTuple) -> Any:
    """Floats through a symmetric filter of up to 17 taps, the first of which is at `start[index]`.

    That must be aligned, and 16 more values than a vector has must be readable there.
    """
    count = len(weights)

    def generate(builder: ir.IRBuilder, start: ir.Value, index: ir.Value, given: ir.Value) -> ir.Value:
        def at(offset: int) -> ir.Value:
            where = builder.add(index, index.type(offset))
            return builder.load(vector_address(builder, start, where, FLOATS), align=4)

        # A load that straddles two cache lines and a shuffle cost about the same, on different ports.
        ends = (at(0), at(LANES)) if has_feature("avx512bw") else ()
        taps = [
            shuffled(builder, *ends, range(tap, tap + LANES)) if ends and tap % 2 else at(tap)
            for tap in range(count)
        ]
        total = None
        for tap in range(count // 2, -1, -1):
            weight = converted(builder, builder.extract_value(given, tap), weights.dtype, FLOATS)
            both = taps[tap] if total is None else builder.fadd(taps[tap], taps[-1 - tap])
            term = builder.fmul(both, weight, flags=["contract"])
            total = term if total is None else builder.fadd(total, term, flags=["contract"])
        return total

    return FLOATS, generate


@operation
def store(start: types.CPointer, index: types.Type, vector: Vector) -> Any:
    stored = Vector(start.dtype, vector.lanes)
    return types.none, lambda builder, start, index, value: builder.store(
        converted(builder, value, vector, stored), vector_address(builder, start, index, stored), align=1
    )


@operation
def prefetch(start: types.CPointer, index: types.Type) -> Any:
    """Start fetching `start[index]` into the cache. Any address is safe."""
    read, second_level, data = _INT32(0), _INT32(2), _INT32(1)
    return types.none, lambda builder, start, index: call(
        builder,
        "llvm.prefetch.p0",
        ir.VoidType(),
        builder.bitcast(builder.gep(start, [index]), _BYTES),
        *(read, second_level, data),
    )
