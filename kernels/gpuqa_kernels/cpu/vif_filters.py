"""VIF's five local means, in narrow tiles whose rows stay in the first-level cache.

Samples count in 1/256 of a level. The maps are of r, the reference less the tile's mean, and of e, the
reference less the distorted picture. Their products are small wherever variances are, so float32 holds them.
"""

from gpuqa_kernels.cpu.lines import rounded
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, inlined
from gpuqa_kernels.vmaf.vif import STEPS, WEIGHTS

STRIP = 176
LINE = STRIP + 16
_E = LINE + 16  # Where e starts in a row, after r and room for a last vector.
ROW = 2 * _E + 16  # An odd number of cache lines spreads a column over the cache's sets.
FIRST = WEIGHTS[0]
_PROBES = 16
_ROWS_AHEAD = 4


@inlined
def tile_centre(ref: Raster, top: int, rows: int, left: int, columns: int, scale: float) -> float:
    """A whole level near the tile's mean, so that 8-bit means stay exact."""
    total = 0
    for probe in range(_PROBES):
        total += int(
            simd.row(ref, top + rows * probe // _PROBES)[left + columns * (probe * 7 % _PROBES) // _PROBES]
        )
    return float(int(total * scale / (_PROBES * STEPS)) * STEPS)


@inlined
def read_row(row: Pointer, ref: Raster, dist: Raster, job: Job, y: int, span: Lanes, centre: float) -> None:
    """The columns of `span`, which may reach past the picture."""
    (first, end), width, scale = span, job.width, job.settings[0]
    ours, theirs = simd.row(ref, y), simd.row(dist, y)
    for x in range(first, end + 32, 32):
        simd.prefetch(simd.row(ref, y + _ROWS_AHEAD), x)
        simd.prefetch(simd.row(dist, y + _ROWS_AHEAD), x)
    for x in range(max(first, 0), min(end, width), LANES):
        r = simd.load_first(ours, x, simd.FLOATS, width - x) * scale
        simd.store(row, x - first, r - centre)
        simd.store(row, x - first + _E, r - simd.load_first(theirs, x, simd.FLOATS, width - x) * scale)
    for x in range(first, 0):
        row[x - first], row[x - first + _E] = row[-x - first], row[-x - first + _E]
    for x in range(width, end):
        source = 2 * width - 2 - x - first
        row[x - first], row[x - first + _E] = row[source], row[source + _E]


@inlined
def _pair(rows: Pointer, at: int) -> Lanes:
    return simd.load(rows, at, simd.FLOATS), simd.load(rows, at + _E, simd.FLOATS)


@inlined
def _products(above: Lanes, below: Lanes) -> Lanes:
    (r, e), (s, f) = above, below
    return r + s, e + f, r * r + s * s, r * e + s * f, e * e + f * f


@inlined
def _store_maps(line: Pointer, x: int, means: Lanes, added: Lanes, products: Lanes, centre: float) -> None:
    """libvmaf rounds both means here and squares them uncentred, which the products make up for."""
    simd.store(line, x, means[0])
    simd.store(line, x + LINE, means[1])
    simd.store(line, x + 2 * LINE, products[0] - added[0] * (2 * centre))
    simd.store(line, x + 3 * LINE, products[1] - added[1] * centre)
    simd.store(line, x + 4 * LINE, products[2])


@inlined
def first_down(line: Pointer, rows: Pointer, x: int, _: Lanes, centre: float) -> None:
    r, e = _pair(rows, x + 8 * ROW)
    mean_r, mean_e = r * FIRST[8], e * FIRST[8]
    rr, re, ee = mean_r * r, mean_r * e, mean_e * e
    for tap in range(8):
        terms = _products(_pair(rows, x + tap * ROW), _pair(rows, x + (16 - tap) * ROW))
        weight = FIRST[tap]
        mean_r, mean_e = mean_r + terms[0] * weight, mean_e + terms[1] * weight
        rr, re, ee = rr + terms[2] * weight, re + terms[3] * weight, ee + terms[4] * weight
    r = rounded(mean_r)
    e = r - rounded(mean_r - mean_e)
    _store_maps(line, x, (r, e), (r - mean_r, e - mean_e), (rr, re, ee), centre)


@inlined
def _add_rows(sums: Lanes, rows: Pointer, above: int, below: int, weight: float) -> Lanes:
    r, e, rr, re, ee = _products(_pair(rows, above), _pair(rows, below))
    r, e = (
        simd.convert(r, simd.int32) * int(weight * 65536),
        simd.convert(e, simd.int32) * int(weight * 65536),
    )
    return sums[0] + r, sums[1] + e, sums[2] + rr * weight, sums[3] + re * weight, sums[4] + ee * weight


@inlined
def smaller_down(line: Pointer, rows: Pointer, x: int, weights: Lanes, centre: float) -> None:
    """A mean that is rounded the wrong way would show on a small scale, so these are exact integers.

    With the centre back in, both pictures' sums fill 32 unsigned bits.
    """
    zero, start = simd.spread(0, simd.FLOATS), simd.spread((int(centre) << 16) + 0x8000, simd.INTS)
    sums = start, simd.spread(0, simd.INTS), zero, zero, zero
    sums = _add_rows(sums, rows, x, x + 8 * ROW, weights[0])
    sums = _add_rows(sums, rows, x + ROW, x + 7 * ROW, weights[1])
    sums = _add_rows(sums, rows, x + 2 * ROW, x + 6 * ROW, weights[2])
    sums = _add_rows(sums, rows, x + 3 * ROW, x + 5 * ROW, weights[3])
    ours, error, rr, re, ee = _add_rows(sums, rows, x + 4 * ROW, x + 4 * ROW, weights[4] / 2)
    r, lost = simd.convert(ours >> 16 & 0xFFFF, simd.float32), simd.convert(ours & 0xFFFF, simd.float32)
    e = r - simd.convert(ours - error >> 16 & 0xFFFF, simd.float32)
    added = (
        (0x8000 - lost) * (1 / 65536),
        (simd.convert(ours - error & 0xFFFF, simd.float32) - lost) * (1 / 65536),
    )
    _store_maps(line, x, (r - centre, e), added, (rr, re, ee), centre)


@inlined
def filter_across(line: Pointer, x: int, weights: Lanes) -> Lanes:
    return (
        simd.filtered(line, x, weights),
        simd.filtered(line, x + LINE, weights),
        simd.filtered(line, x + 2 * LINE, weights),
        simd.filtered(line, x + 3 * LINE, weights),
        simd.filtered(line, x + 4 * LINE, weights),
    )
