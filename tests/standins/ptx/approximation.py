"""Error in the approximate instructions, up to the bounds that NVIDIA's PTX manual gives.

As on a GPU, equal operands give equal results. A seed stands for one design of hardware: it decides which way
each instruction leans, and how its error scatters about that.
"""

import zlib

import numpy as np


def _units(count):
    return lambda exact, *_: count * np.spacing(np.abs(exact).astype(np.float32))


def _relative(power):
    return lambda exact, *_: 2.0**power * np.abs(exact)


def _of_a_turn(_, angle):
    return np.where(np.abs(angle) <= 2 * np.pi, 2.0**-20.5, 2.0**-14.7)


BOUNDS = {
    "rcp": _units(1),
    "div": _units(2),
    "ex2": _units(2),
    "sqrt": _relative(-23),
    "rsqrt": _relative(-22.9),
    "tanh": _relative(-11),
    "lg2": lambda exact, _: 2.0**-22 * np.maximum(np.abs(exact), 1),
    "sin": _of_a_turn,
    "cos": _of_a_turn,
}


def with_error(name, function, seed):
    """`function` gives exact results for float32 operands that were widened."""
    draw = np.random.default_rng([seed, zlib.crc32(name.encode())])
    lean, key = draw.uniform(-1, 1), draw.integers(2**64, size=1, dtype=np.uint64)

    def approximate(*operands):
        exact, mixed = function(*operands), key
        for operand in operands:
            mixed = _scrambled(mixed ^ operand.astype(np.float32).view(np.uint32))
        error = np.clip(lean + mixed / 2.0**63 - 1, -1, 1) * BOUNDS[name](exact, *operands)
        # The manual fixes the results for zeros and infinities.
        is_fixed = (operands[0] == 0) | np.isinf(operands[0]) | (exact == 0) | ~np.isfinite(error)
        return np.where(is_fixed, exact, exact + error)

    return approximate


def _scrambled(bits):
    for _ in range(3):
        bits = (bits ^ bits >> 32) * np.uint64(0x9E3779B97F4A7C15)
    return bits
