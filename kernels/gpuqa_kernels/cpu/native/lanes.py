"""Functions of vectors. Where one takes `like`, that is a vector type or a vector of that type."""

from typing import Any

from llvmlite import ir
from numba import types

from gpuqa_kernels.cpu.native.target import has_feature
from gpuqa_kernels.cpu.native.vector import BIT, Vector, call, compared, converted, operation, shuffled

_MULTIPLY_ADD = {
    "v32i16": has_feature("avx512bw") and "llvm.x86.avx512.pmaddw.d.512",
    "v16i16": has_feature("avx2") and "llvm.x86.avx2.pmadd.wd",
}
_ROUNDED_PRODUCT = {
    "v32i16": has_feature("avx512bw") and "llvm.x86.avx512.pmul.hr.sw.512",
    "v16i16": has_feature("avx2") and "llvm.x86.avx2.pmul.hr.sw",
}


@operation
def spread(number: types.Type, like: Vector) -> Any:
    """`number` in every lane."""
    return like, lambda builder, value, _: converted(builder, value, number, like)


@operation
def convert(vector: Vector, dtype: types.Type) -> Any:
    result = Vector(dtype, vector.lanes)
    return result, lambda builder, value, _: converted(builder, value, vector, result)


@operation
def unsigned(vector: Vector) -> Any:
    """The same bits, read as unsigned integers."""
    dtype = types.Integer.from_bitwidth(vector.dtype.bitwidth, signed=False)
    return Vector(dtype, vector.lanes), lambda builder, value: value


@operation
def reinterpret(vector: Vector, like: Vector) -> Any:
    return like, lambda builder, value, _: builder.bitcast(value, like.llvm)


@operation
def same_bits(vector: Vector, dtype: types.Type) -> Any:
    """As many lanes, of another type of the same width."""
    result = Vector(dtype, vector.lanes)
    return result, lambda builder, value, _: builder.bitcast(value, result.llvm)


@operation
def absolute(vector: Vector) -> Any:
    name, extra = ("fabs", []) if vector.is_float else ("abs", [ir.IntType(1)(0)])
    return vector, lambda builder, value: call(
        builder, f"llvm.{name}.{vector.suffix}", vector.llvm, value, *extra
    )


def _picked(symbol: str, vector: Vector, other: types.Type) -> Any:
    def generate(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        right = converted(builder, right, other, vector)
        return builder.select(compared(builder, symbol, vector, left, right), left, right)

    return vector, generate


@operation
def maximum(vector: Vector, other: types.Type) -> Any:
    return _picked(">", vector, other)


@operation
def minimum(vector: Vector, other: types.Type) -> Any:
    return _picked("<", vector, other)


@operation
def floor(vector: Vector) -> Any:
    return vector, lambda builder, value: call(builder, f"llvm.floor.{vector.suffix}", vector.llvm, value)


@operation
def sqrt(vector: Vector) -> Any:
    return vector, lambda builder, value: call(builder, f"llvm.sqrt.{vector.suffix}", vector.llvm, value)


@operation
def where(mask: Vector, vector: Vector, other: types.Type) -> Any:
    """The vector where a comparison holds, and elsewhere `other`."""
    return vector, lambda builder, mask, value, otherwise: builder.select(
        mask, value, converted(builder, otherwise, other, vector)
    )


@operation
def lane_bits(mask: Vector, count: types.Type) -> Any:
    """A comparison's first `count` lanes as the bits of a number."""

    def generate(builder: ir.IRBuilder, lanes: ir.Value, count: ir.Value) -> ir.Value:
        lanes = builder.and_(lanes, first_lanes(builder, count, mask.lanes))
        return builder.zext(builder.bitcast(lanes, ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64, generate


@operation
def lowest_bit(bits: types.Type) -> Any:
    return bits, lambda builder, value: builder.cttz(value, ir.IntType(1)(1))


@operation
def total(vector: Vector) -> Any:
    name, start = ("fadd", [vector.llvm.element(0)]) if vector.is_float else ("add", [])
    flags = {"fastmath": ("reassoc",)} if vector.is_float else {}
    return vector.dtype, lambda builder, value: call(
        builder, f"llvm.vector.reduce.{name}.{vector.suffix}", vector.llvm.element, *start, value, **flags
    )


@operation
def largest(vector: Vector) -> Any:
    name, flags = ("fmax", ("nnan",)) if vector.is_float else ("smax" if vector.dtype.signed else "umax", ())
    return vector.dtype, lambda builder, value: call(
        builder, f"llvm.vector.reduce.{name}.{vector.suffix}", vector.llvm.element, value, fastmath=flags
    )


def first_lanes(builder: ir.IRBuilder, count: ir.Value, lanes: int) -> ir.Value:
    """A mask of the lanes before `count`."""
    indexes = Vector(types.int32, lanes)
    limit = converted(builder, count, types.int64, indexes)
    return builder.icmp_signed("<", indexes.llvm(list(range(lanes))), limit)


@operation
def lanes_before(count: types.Type, like: Vector) -> Any:
    return Vector(BIT, like.lanes), lambda builder, count, _: first_lanes(builder, count, like.lanes)


@operation
def keep_first(vector: Vector, count: types.Type) -> Any:
    """The vector with zeros from the lane `count` on."""
    return vector, lambda builder, value, count: builder.select(
        first_lanes(builder, count, vector.lanes), value, vector.llvm(None)
    )


@operation
def evens(first: Vector, second: Vector) -> Any:
    """The even lanes of two vectors laid end to end."""
    return first, lambda builder, low, high: shuffled(builder, low, high, range(0, 2 * first.lanes, 2))


@operation
def odds(first: Vector, second: Vector) -> Any:
    return first, lambda builder, low, high: shuffled(builder, low, high, range(1, 2 * first.lanes, 2))


@operation
def doubled(vector: Vector) -> Any:
    """Each lane of the first half, twice."""
    return vector, lambda builder, value: shuffled(
        builder, value, value, (at // 2 for at in range(vector.lanes))
    )


@operation
def times_fraction(vector: Vector, numerator: types.Type) -> Any:
    """Times `numerator` / 2^15, with halves going up."""
    wide = Vector(types.int32, vector.lanes)

    def generate(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        if instruction := _ROUNDED_PRODUCT.get(vector.suffix):
            return call(builder, instruction, vector.llvm, left, converted(builder, right, numerator, vector))
        product = builder.mul(
            converted(builder, left, vector, wide), converted(builder, right, numerator, wide)
        )
        rounded = builder.add(product, wide.llvm([1 << 14] * wide.lanes))
        return converted(builder, builder.ashr(rounded, wide.llvm([15] * wide.lanes)), wide, vector)

    return vector, generate


@operation
def dot_pairs(vector: Vector, other: types.Type) -> Any:
    """The products of the lanes, added in adjacent pairs: half as many integers, twice as wide."""
    dtype = types.Integer.from_bitwidth(2 * vector.dtype.bitwidth)
    result = Vector(dtype, vector.lanes // 2)

    def generate(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
        right = converted(builder, right, other, vector)
        if instruction := _MULTIPLY_ADD.get(vector.suffix):
            return call(builder, instruction, result.llvm, left, right)
        # Each wide lane holds a pair of narrow ones, which shifts take apart with no shuffle.
        shift = result.llvm([vector.dtype.bitwidth] * result.lanes)
        pairs = [builder.bitcast(side, result.llvm) for side in (left, right)]
        low = [builder.ashr(builder.shl(pair, shift), shift) for pair in pairs]
        high = [builder.ashr(pair, shift) for pair in pairs]
        return builder.add(builder.mul(*low), builder.mul(*high))

    return result, generate
