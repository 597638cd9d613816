"""ADM's wavelet, a row at a time: down into a low and a high line, then across each.

The first scale is in exact integers, since one step there can turn an edge by the degree that matters.
"""

from typing import Any

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.vmaf.adm import HIGH_PASS, HIGH_TAPS, LOW_PASS, LOW_TAPS, STEPS_ACROSS

_LOW_PAIRS, _HIGH_PAIRS = (
    tuple(taps[at] & 0xFFFF | taps[at + 1] << 16 for at in (0, 2)) for taps in (LOW_TAPS, HIGH_TAPS)
)


@inlined
def inside(index: int, size: int) -> int:
    """Mirrored: at the start without the edge, and at the end with it."""
    return min(abs(index), 2 * size - 1 - index)


@inlined
def _four_rows(picture: Raster, job: Job, y: int, x: int, like: Lanes) -> Lanes:
    height, count = job.height, job.width - x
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
def _rounded_dot(first: Lanes, second: Lanes, pairs: Lanes, shift: int) -> Lanes:
    total = simd.dot_pairs(first, simd.reinterpret(simd.spread(pairs[0], simd.INTS), first))
    total += simd.dot_pairs(second, simd.reinterpret(simd.spread(pairs[1], simd.INTS), first))
    return total + (1 << shift - 1) >> shift


@inlined
def _integers_down(lines: Pointer, low: int, gap: int, picture: Raster, job: Job, y: int) -> None:
    """The first setting is the depth."""
    bits = int(job.settings[0])
    for x in range(0, job.width, LANES):
        a, b, c, d = _four_rows(picture, job, y, x, simd.INTS)
        first = simd.reinterpret(a | b << 16, simd.SHORTS) - (1 << bits - 1)
        second = simd.reinterpret(c | d << 16, simd.SHORTS) - (1 << bits - 1)
        simd.store(lines, low + x, _rounded_dot(first, second, _LOW_PAIRS, bits))
        simd.store(lines, low + gap + x, _rounded_dot(first, second, _HIGH_PAIRS, bits))
    _extend(lines, low, job.width)
    _extend(lines, low + gap, job.width)


@inlined
def _integers_across(line: Pointer, x: int) -> Lanes:
    first, second = simd.load(line, 2 * x - 1, simd.SHORTS), simd.load(line, 2 * x + 1, simd.SHORTS)
    low = simd.convert(_rounded_dot(first, second, _LOW_PAIRS, 16), simd.float32)
    high = simd.convert(_rounded_dot(first, second, _HIGH_PAIRS, 16), simd.float32)
    return low * (1 / STEPS_ACROSS), high * (1 / STEPS_ACROSS)


@inlined
def _split(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    low = a * LOW_PASS[0] + b * LOW_PASS[1] + c * LOW_PASS[2] + d * LOW_PASS[3]
    return low, (b - a) * HIGH_PASS[0] + (c - b) * HIGH_PASS[1] + (d - c) * HIGH_PASS[2]


@inlined
def _floats_down(lines: Pointer, low: int, gap: int, picture: Raster, job: Job, y: int) -> None:
    for x in range(0, job.width, LANES):
        a, b, c, d = _four_rows(picture, job, y, x, simd.FLOATS)
        smooth, detail = _split(a, b, c, d)
        simd.store(lines, low + x, smooth)
        simd.store(lines, low + gap + x, detail)
    _extend(lines, low, job.width)
    _extend(lines, low + gap, job.width)


@inlined
def _floats_across(line: Pointer, x: int) -> Lanes:
    a, b = simd.load(line, 2 * x - 1, simd.FLOATS), simd.load(line, 2 * x - 1 + LANES, simd.FLOATS)
    c, d = simd.load(line, 2 * x + 1, simd.FLOATS), simd.load(line, 2 * x + 1 + LANES, simd.FLOATS)
    return _split(simd.evens(a, b), simd.odds(a, b), simd.evens(c, d), simd.odds(c, d))


def wavelet_for(samples: Samples) -> tuple[Any, Any, Any]:
    """The pass down, the pass across, and the type of the lines between them."""
    if str(samples.stored) == "float32":
        return _floats_down, _floats_across, samples.stored
    return _integers_down, _integers_across, samples.stored.from_bitwidth(16)
