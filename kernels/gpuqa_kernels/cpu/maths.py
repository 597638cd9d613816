"""Functions of float32 vectors, by series, since kernels may call no library. Each is good to about 2e-7."""

import math

import numpy as np

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import Lanes, inlined

LN2 = math.log(2)
_BITS_OF_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_BITS_FOR_INVERSE_CUBE_ROOT = 0x54A21D2A  # Nearly four thirds of the bits of 1.


@inlined
def twice_atanh(t: Lanes) -> Lanes:
    """log((1 + t) / (1 - t)), for |t| up to 0.18."""
    return t * (2 + t * t * (2 / 3 + t * t * (2 / 5 + t * t * (2 / 7))))


@inlined
def small_expm1(x: Lanes) -> Lanes:
    """exp(x) - 1, for |x| up to 0.35."""
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))


@inlined
def log2(x: Lanes) -> Lanes:
    """Zero gives -127."""
    bits = simd.same_bits(x, simd.int32)
    octave = (bits - _BITS_OF_ROOT_HALF) >> 23
    mantissa = simd.same_bits(bits - (octave << 23), simd.float32)
    return simd.convert(octave, simd.float32) + twice_atanh((mantissa - 1) / (mantissa + 1)) * (1 / LN2)


@inlined
def exp2(x: Lanes) -> Lanes:
    """No less than 2^-100, which keeps what follows clear of slow subnormals."""
    x = simd.maximum(x, -100)
    whole = simd.floor(x + 0.5)
    fraction = simd.same_bits(1 + small_expm1((x - whole) * LN2), simd.int32)
    return simd.same_bits(fraction + (simd.convert(whole, simd.int32) << 23), simd.float32)


@inlined
def power(x: Lanes, exponent: float) -> Lanes:
    return exp2(log2(x) * exponent)


@inlined
def cube_root(x: Lanes) -> Lanes:
    """Of x above zero. A third of its bits guess x^(-1/3), which two steps refine with no division."""
    third = simd.convert(simd.same_bits(x, simd.int32), simd.float32) * (1 / 3)
    inverse = simd.same_bits(_BITS_FOR_INVERSE_CUBE_ROOT - simd.convert(third, simd.int32), simd.float32)
    miss = 1 - (x * inverse) * (inverse * inverse)
    inverse += (inverse * miss) * (1 / 3 + miss * (2 / 9))
    root = x * inverse * inverse
    miss = 1 - root * inverse
    return root + (root * miss) * (2 / 3)
