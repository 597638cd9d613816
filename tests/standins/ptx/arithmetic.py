"""Instructions that only compute. Each becomes a function of arrays, with the types of its operands."""

import functools
import operator

import numpy as np

from tests.standins.ptx.approximation import with_error
from tests.standins.ptx.parsing import TYPES, PtxError

U32, PREDICATE = TYPES["u32"], TYPES["pred"]

_PLAIN = {
    "mov": lambda a: a,
    "cvta": lambda a: a,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "min": lambda *values: functools.reduce(np.fmin, values),  # The newest GPUs take three.
    "max": lambda *values: functools.reduce(np.fmax, values),
    "abs": np.abs,
    "neg": np.negative,
    "not": np.invert,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "copysign": lambda sign, size: np.copysign(size, sign),
    "popc": lambda a: np.bitwise_count(a).astype(U32),
    "sad": lambda a, b, c: np.maximum(a, b) - np.minimum(a, b) + c,
}
# These are computed with more digits, and rounded once.
_OF_FLOATS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "fma": lambda a, b, c: a * b + c,
    "rcp": np.reciprocal,
    "sqrt": np.sqrt,
    "rsqrt": lambda a: 1 / np.sqrt(a),
    "ex2": np.exp2,
    "lg2": np.log2,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
}
_NIBBLES = np.arange(0, 16, 4)
_DIRECTED = {"rz", "rm", "rp"}
_TO_WHOLE = {"rni": np.rint, "rzi": np.trunc, "rmi": np.floor, "rpi": np.ceil}
_UNSIGNED_ORDER = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
# Any other modifier would change the result in a way that is not followed here.
_UNDERSTOOD = {"rn", "ftz", "approx", "full", "lo", "hi", "wide", "to", "global", "local", *TYPES}


def computation(instruction, error_seed=None):
    """The function, and the type that each source operand is read as."""
    _, _, name, modifiers, types, operands = instruction
    if modifiers[-1].endswith("x2"):
        return _in_pairs(instruction)
    if "relu" in modifiers:
        plain, kinds = computation(
            instruction._replace(modifiers=[each for each in modifiers if each != "relu"])
        )
        return lambda *values: np.maximum(plain(*values), 0), kinds
    kind, others = types[-1], set(modifiers) - _UNDERSTOOD
    if name in _SPECIAL:
        return _SPECIAL[name](name, modifiers, *types)
    alike = [kind] * (len(operands) - 1)
    if kind.kind == "f" and name in _OF_FLOATS and (others or name not in _PLAIN) and others <= _DIRECTED:
        wide, exact = np.float64 if kind.itemsize < 8 else np.longdouble, _OF_FLOATS[name]
        if error_seed is not None and kind == np.float32 and {"approx", "full"} & set(modifiers):
            exact = with_error(name, exact, error_seed)
        return lambda first, *rest: _rounded(exact(first.astype(wide), *rest), kind, others), alike
    if others:
        raise PtxError(f"{others.pop()} is not known here")
    if kind.kind != "f" and name in ("mul", "mad"):
        return _product(modifiers, kind, len(alike))
    if name in ("div", "rem"):  # Towards zero. A masked lane may divide by zero, and a GPU goes on.
        return np.fmod if name == "rem" else lambda a, b: (a - np.fmod(a, b)) // b, alike
    if name not in _PLAIN:
        raise PtxError(f"{name} is not known here")
    return _PLAIN[name], alike


def _in_pairs(instruction):
    """Two values in each register."""
    *modifiers, packed = instruction.modifiers
    kind = TYPES[packed.removesuffix("x2")]
    whole = np.dtype(f"u{2 * kind.itemsize}")
    single, kinds = computation(instruction._replace(modifiers=[*modifiers, packed[:-2]], types=[kind]))

    def compute(*values):
        halves = (np.ascontiguousarray(each).view(kind).reshape(-1, 2) for each in values)
        return np.ascontiguousarray(single(*halves)).view(whole)[:, 0]

    return compute, [whole] * len(kinds)


def _rounded(exact, kind, modifiers):
    nearest = exact.astype(kind)
    if not modifiers:
        return nearest
    goal = kind.type(0 if "rz" in modifiers else -np.inf if "rm" in modifiers else np.inf)
    overshot = np.where(exact > goal, nearest > exact, nearest < exact)
    return np.where(overshot, np.nextafter(nearest, goal), nearest)


def _product(modifiers, kind, count):
    wide, bits = (
        np.dtype(f"{kind.kind}{2 * kind.itemsize}" if kind.itemsize < 8 else object),
        8 * kind.itemsize,
    )

    def multiply(a, b, c=None):
        product = a * b if "lo" in modifiers else a.astype(wide) * b.astype(wide)
        product = (product >> bits).astype(kind) if "hi" in modifiers else product
        return product if c is None else product + c

    return multiply, [kind, kind, wide if "wide" in modifiers else kind][:count]


def _convert(_, modifiers, result, source):
    to_whole = next((_TO_WHOLE[each] for each in modifiers if each in _TO_WHOLE), None)

    def convert(value):
        value = to_whole(value) if to_whole else value
        if result.kind == "f":
            value = np.nan_to_num(value).clip(0, 1) if "sat" in modifiers else value
            return _rounded(value, result, _DIRECTED.intersection(modifiers))
        if source.kind == "f" or "sat" in modifiers:
            limits = np.iinfo(result)
            value = np.nan_to_num(value.astype(np.longdouble)).clip(limits.min, limits.max)
        return value.astype(result)

    return convert, [source]


def _compare(_, modifiers, kind):
    test = _UNSIGNED_ORDER.get(modifiers[0], modifiers[0])
    if kind.kind != "f":
        return getattr(operator, test), [kind, kind]

    def compare(a, b):
        unordered = np.isnan(a) | np.isnan(b)
        if test in ("nan", "num"):
            return unordered == (test == "nan")
        return np.where(unordered, test.endswith("u"), getattr(operator, test[:2])(a, b))

    return compare, [kind, kind]


def _shift(name, _, kind):
    """NumPy, like PTX, shifts all bits out when the count is too large."""
    shift = np.left_shift if name == "shl" else np.right_shift
    return lambda value, count: shift(value, np.minimum(count, 64).astype(kind)), [kind, U32]


def _funnel_shift(_, modifiers, kind):
    def shift(low, high, count):
        both = high.astype(np.uint64) << 32 | low
        count = np.minimum(count, 32) if "clamp" in modifiers else count & 31
        return (both << count >> 32 if "l" in modifiers else both >> count).astype(kind)

    return shift, [kind, kind, U32]


def _extract_field(_, __, kind):
    def extract(value, start, length):
        spare = (8 * kind.itemsize - length).astype(kind)
        return value >> start.astype(kind) << spare >> spare

    return extract, [kind, U32, U32]


def _insert_field(_, __, kind):
    def insert(field, value, start, length):
        mask = (kind.type(1) << length) - 1 << start
        return value & ~mask | field << start & mask

    return insert, [kind, kind, U32, U32]


def _permute_bytes(_, modifiers, kind):
    if len(modifiers) > 1:
        raise PtxError(f"{modifiers[1]} is not known here")

    def permute(low, high, selectors):
        low, high = np.broadcast_arrays(low, high)
        given = np.stack([low, high], 1).view(np.uint8)
        chosen = selectors[:, None] >> _NIBBLES
        picked = given[:, chosen[0] & 7] if len(chosen) == 1 else np.take_along_axis(given, chosen & 7, 1)
        if (chosen & 8).any():
            picked = np.where(chosen & 8, (picked >> 7) * 255, picked)
        return np.ascontiguousarray(picked).view(kind)[:, 0]

    return permute, [kind] * 3


def _leading_zeros(_, __, kind):
    def count(value):
        for step in (1, 2, 4, 8, 16, 32):
            value = value | value >> step
        return np.bitwise_count(~value).astype(U32)

    return count, [kind]


def _dot_product(name, modifiers, first, second):
    """Of four bytes with four, or of two halves with two of the bytes."""
    count = int(name[2])

    def part(value, index, bits):
        return (value << 32 - bits * (index + 1) >> 32 - bits).astype(np.int64)

    def dot(a, b, c):
        skipped = 2 * ("hi" in modifiers)
        products = (part(a, at, 32 // count) * part(b, at + skipped, 8) for at in range(count))
        return sum(products, c).astype(U32)

    return dot, [first, second, U32]


_SPECIAL = {
    "cvt": _convert,
    "setp": _compare,
    "selp": lambda _, __, kind: (lambda a, b, first: np.where(first, a, b), [kind, kind, PREDICATE]),
    "shl": _shift,
    "shr": _shift,
    "shf": _funnel_shift,
    "bfe": _extract_field,
    "bfi": _insert_field,
    "prmt": _permute_bytes,
    "clz": _leading_zeros,
    "dp2a": _dot_product,
    "dp4a": _dot_product,
}
