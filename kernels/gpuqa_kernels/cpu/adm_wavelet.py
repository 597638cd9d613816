"""ADM's wavelet in exact integers, a row at a time: down into a low and a high line, then across each."""

from typing import Any

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.vmaf.adm import HIGH_TAPS, LOW_TAPS

_LOW_PAIRS, _HIGH_PAIRS = (
    tuple(taps[at] & 0xFFFF | taps[at + 1] << 16 for at in (0, 2)) for taps in (LOW_TAPS, HIGH_TAPS)
)


@inlined
def inside(index: int, size: int) -> int:
    """Mirrored: at the start without the edge, and at the end with it."""
    return min(abs(index), 2 * size - 1 - index)


@inlined
def _four_rows(picture: Raster, job: Job, y: int, x: int) -> Lanes:
    height, count, like = job.height, job.width - x, simd.INTS
    simd.prefetch(simd.row(picture, 2 * y + 5), x)
    simd.prefetch(simd.row(picture, 2 * y + 6), x)
    return (
        simd.load_first(simd.row(picture, inside(2 * y - 1, height)), x, like, count),
        simd.load_first(simd.row(picture, 2 * y), x, like, count),
        simd.load_first(simd.row(picture, inside(2 * y + 1, height)), x, like, count),
        simd.load_first(simd.row(picture, inside(2 * y + 2, height)), x, like, count),
    )


@inlined
def _extend(lines: Pointer, start: int, width: int) -> None:
    end = start + width
    lines[start - 1], lines[end], lines[end + 1] = lines[start + 1], lines[end - 1], lines[end - 2]


@inlined
def _dot(first: Lanes, second: Lanes, pairs: Lanes) -> Lanes:
    total = simd.dot_pairs(first, simd.reinterpret(simd.spread(pairs[0], simd.INTS), first))
    return total + simd.dot_pairs(second, simd.reinterpret(simd.spread(pairs[1], simd.INTS), first))


@inlined
def _rounded_dot(first: Lanes, second: Lanes, pairs: Lanes, shift: int) -> Lanes:
    return _dot(first, second, pairs) + (1 << shift >> 1) >> shift


@inlined
def _split_samples(a: Lanes, b: Lanes, c: Lanes, d: Lanes, bits: int) -> Lanes:
    first = simd.reinterpret(a | b << 16, simd.SHORTS) - (1 << bits - 1)
    second = simd.reinterpret(c | d << 16, simd.SHORTS) - (1 << bits - 1)
    return _rounded_dot(first, second, _LOW_PAIRS, bits), _rounded_dot(first, second, _HIGH_PAIRS, bits)


@inlined
def _shorts_across(line: Pointer, x: int, shift: int) -> Lanes:
    first, second = simd.load(line, 2 * x - 1, simd.SHORTS), simd.load(line, 2 * x + 1, simd.SHORTS)
    return _rounded_dot(first, second, _LOW_PAIRS, 16), _rounded_dot(first, second, _HIGH_PAIRS, 16)


@inlined
def _digits(a: Lanes, b: Lanes) -> Lanes:
    """Each number as two signed 16-bit digits, which multiply fast: pairs of the upper, and of the lower."""
    upper = (a + 0x8000 >> 16) & 0xFFFF | (b + 0x8000) & -0x10000
    return simd.reinterpret(upper, simd.SHORTS), simd.reinterpret(a & 0xFFFF | b << 16, simd.SHORTS)


@inlined
def _split_ints(a: Lanes, b: Lanes, c: Lanes, d: Lanes, shift: int) -> Lanes:
    (upper, lower), (next_upper, next_lower) = _digits(a, b), _digits(c, d)
    low, high = _dot(upper, next_upper, _LOW_PAIRS), _dot(upper, next_upper, _HIGH_PAIRS)
    return (
        (low << 16 - shift) + _rounded_dot(lower, next_lower, _LOW_PAIRS, shift),
        (high << 16 - shift) + _rounded_dot(lower, next_lower, _HIGH_PAIRS, shift),
    )


@inlined
def _ints_across(line: Pointer, x: int, shift: int) -> Lanes:
    a, b = simd.load(line, 2 * x - 1, simd.INTS), simd.load(line, 2 * x - 1 + LANES, simd.INTS)
    c, d = simd.load(line, 2 * x + 1, simd.INTS), simd.load(line, 2 * x + 1 + LANES, simd.INTS)
    return _split_ints(simd.evens(a, b), simd.odds(a, b), simd.evens(c, d), simd.odds(c, d), shift)


def wavelet_for(samples: Samples) -> tuple[Any, Any, Any]:
    """The pass down, the pass across, and the type of the lines between them."""
    is_first = str(samples.stored) != "int32"
    split = _split_samples if is_first else _split_ints

    @inlined
    def down(lines: Pointer, low: int, gap: int, picture: Raster, job: Job, y: int, shift: int) -> None:
        for x in range(0, job.width, LANES):
            a, b, c, d = _four_rows(picture, job, y, x)
            smooth, detail = split(a, b, c, d, shift)
            simd.store(lines, low + x, smooth)
            simd.store(lines, low + gap + x, detail)
        _extend(lines, low, job.width)
        _extend(lines, low + gap, job.width)

    if is_first:
        return down, _shorts_across, samples.stored.from_bitwidth(16)
    return down, _ints_across, samples.stored
