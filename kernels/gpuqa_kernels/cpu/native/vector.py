"""A SIMD vector type for Numba, with arithmetic.

LLVM's auto-vectoriser stops at 256 bits, widens small integers to 64, and misses multiply-adds. These
vectors are plain LLVM vectors, which it lowers to AVX-512, AVX2, SSE2 or NEON. Integers wrap.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gpuqa_kernels.cpu.native.target import LANES


class Vector(types.Type):
    def __init__(self, dtype: types.Type, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"{dtype}x{lanes}")

    @property
    def llvm(self) -> ir.VectorType:
        bits = self.dtype.bitwidth
        element = {32: ir.FloatType(), 64: ir.DoubleType()}[bits] if self.is_float else ir.IntType(bits)
        return ir.VectorType(element, self.lanes)

    @property
    def suffix(self) -> str:
        """The type as it appears in the names of LLVM's intrinsics."""
        return f"v{self.lanes}{'f' if self.is_float else 'i'}{self.dtype.bitwidth}"


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


FLOATS = Vector(types.float32, LANES)
INTS = Vector(types.int32, LANES)
SHORTS = Vector(types.int16, 2 * LANES)
WORDS = Vector(types.uint16, 2 * LANES)
DOUBLES = Vector(types.float64, LANES // 2)
SIXTEEN_COUNTS, COUNTS = Vector(types.int16, 16), Vector(types.int16, 32)
# Four registers, whose instructions interleave: for long chains of arithmetic, each step of which must wait.
FOUR_FLOATS = Vector(types.float32, 4 * LANES)
FOUR_INTS = Vector(types.int32, 4 * LANES)
# A quarter of the processor's registers.
BLOCK_FLOATS, BLOCK_INTS = (Vector(dtype, LANES // 2 * LANES) for dtype in (types.float32, types.int32))
LONGS = Vector(types.int64, LANES)
EIGHT_INTS = Vector(types.int32, 8)
BIT = types.Integer("bit", bitwidth=1, signed=False)  # The lanes of a comparison's result.


def operation(define: Callable[..., tuple[types.Type, Callable[..., ir.Value]]]) -> Any:
    """Make a Numba function of `define`, which maps types to the result type and an IR generator.

    The generator gets the builder and the values. An argument may be a type, such as `FLOATS`.
    """

    def typer(typing_context: Any, *arguments: types.Type) -> Any:
        given = types.StarArgTuple.from_types(arguments)
        result, generate = define(*(getattr(argument, "instance_type", argument) for argument in arguments))

        def lower(context: Any, builder: ir.IRBuilder, signature: Any, packed: Any) -> ir.Value:
            value = generate(builder, *(builder.extract_value(packed[0], at) for at in range(len(given))))
            return context.get_dummy_value() if result is types.none else value

        return result(given), lower

    typer.__name__ = define.__name__
    return intrinsic(typer)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value, **flags: Any) -> ir.Value:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(get_or_insert_function(builder.module, signature, name), values, **flags)


def shuffled(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, order: Iterable[int]) -> ir.Value:
    lanes = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def joined(builder: ir.IRBuilder, parts: list[ir.Value]) -> ir.Value:
    """Vectors end to end. Their number is a power of two."""
    while len(parts) > 1:
        order = range(2 * parts[0].type.count)
        parts = [shuffled(builder, *pair, order) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def converted(builder: ir.IRBuilder, value: ir.Value, source: types.Type, target: Vector) -> ir.Value:
    """`value`, a vector with as many lanes or a number, as the type `target`."""
    if not isinstance(source, Vector):
        source = Vector(types.unliteral(source), target.lanes)
        first = builder.insert_element(source.llvm(ir.Undefined), value, ir.IntType(32)(0))
        value = shuffled(builder, first, first, [0] * target.lanes)
    if source.dtype == target.dtype:
        return value
    grows = target.dtype.bitwidth > source.dtype.bitwidth
    if source.is_float:
        convert = (builder.fpext if grows else builder.fptrunc) if target.is_float else builder.fptosi
    elif target.is_float:
        convert = builder.sitofp if source.dtype.signed else builder.uitofp
    else:
        convert = (builder.sext if source.dtype.signed else builder.zext) if grows else builder.trunc
    return convert(value, target.llvm)


def compared(builder: ir.IRBuilder, symbol: str, vector: Vector, left: ir.Value, right: ir.Value) -> ir.Value:
    if vector.is_float:
        return builder.fcmp_ordered(symbol, left, right)
    return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(symbol, left, right)


def _define_operator(functions: Iterable[Any], for_floats: str | None, for_integers: str | None) -> None:
    def typer(left: types.Type, right: types.Type) -> Vector | None:
        vectors = {side for side in (left, right) if isinstance(side, Vector)}
        return vectors.pop() if len(vectors) == 1 else None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        result = signature.return_type
        sides = [converted(builder, *side, result) for side in zip(values, signature.args, strict=True)]
        name = for_floats if result.is_float else for_integers
        name = "lshr" if name == "ashr" and not result.dtype.signed else name
        return getattr(builder, str(name))(*sides, flags=["contract"] if result.is_float else [])

    for function in functions:
        type_callable(function)(lambda context: typer)
        for sides in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *sides)(lower)


def _define_comparison(function: Any, symbol: str) -> None:
    def typer(left: types.Type, right: types.Type) -> Vector | None:
        return Vector(BIT, left.lanes) if isinstance(left, Vector) else None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        left, right = signature.args
        return compared(builder, symbol, left, values[0], converted(builder, values[1], right, left))

    type_callable(function)(lambda context: typer)
    for sides in ((Vector, Vector), (Vector, types.Number)):
        lower_builtin(function, *sides)(lower)


for _name, _symbol in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _define_comparison(getattr(operator, _name), _symbol)
_define_operator((operator.and_,), None, "and_")
_define_operator((operator.or_,), None, "or_")
_define_operator((operator.add, operator.iadd), "fadd", "add")
_define_operator((operator.sub, operator.isub), "fsub", "sub")
_define_operator((operator.mul, operator.imul), "fmul", "mul")
_define_operator((operator.truediv,), "fdiv", None)
_define_operator((operator.lshift,), None, "shl")
_define_operator((operator.rshift,), None, "ashr")
