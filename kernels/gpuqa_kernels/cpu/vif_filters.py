"""VIF's five local means, in narrow tiles whose rows are kept as four phases.

Samples count in 1/256 of a level. The maps are of r, the reference less the tile's mean, and of e, the
reference less the distorted picture. Their products are small wherever variances are, so float32 holds them.
The maps of r and of its square are made once for all the distorted videos.
"""

from gpuqa_kernels.cpu.lines import mirrored, rounded
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, inlined
from gpuqa_kernels.cpu.vif_pyramid import nine_taps
from gpuqa_kernels.vmaf.vif import STEPS, WEIGHTS

GROUP = 4 * LANES  # The columns in a vector of each phase.
BLOCK = LANES // 2  # The rows that are filtered down at once.
LINE = 256
STRIP, PHASE = LINE - 16, LINE // 4
ROW = LINE + 16  # An odd number of cache lines spreads a column over the cache's sets.
# Where a block's maps lie after the pass down. The last has what the reference's mean was rounded from.
R, RR, E, RE, EE, _EXACT = range(0, 6 * BLOCK * ROW, BLOCK * ROW)
MAPS = 6 * BLOCK * ROW
FIRST = WEIGHTS[0]
_PROBES = 16
_ROWS_AHEAD = 8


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
def line_of(picture: Raster, y: int, span: Lanes, width: int, spare: Pointer) -> Pointer:
    """A line from the start of `span`, which may reach past the picture and is then mirrored in `spare`."""
    (first, end), row = span, simd.row(picture, y)
    for x in range(first, end + 32, 32):
        simd.prefetch(simd.row(picture, y + _ROWS_AHEAD), x)
    if 0 <= first <= width - LINE:
        return simd.at(row, first)
    for x in range(max(first, 0), min(end, width), 2 * LANES):
        simd.store(spare, x - first, simd.load_first(row, x, simd.WORDS, width - x))
    for x in range(first, 0):
        spare[x - first] = row[mirrored(x, width)]
    for x in range(width, end):
        spare[x - first] = row[mirrored(x, width)]
    return spare


@inlined
def read_reference(row: Pointer, samples: Pointer, count: int, scale: float, centre: float) -> None:
    for x in range(0, count, GROUP):
        simd.store_rows(simd.at(row, x // 4), PHASE, simd.load_phases(samples, x) * scale - centre)


@inlined
def read_error(row: Pointer, r: Pointer, samples: Pointer, count: int, scale: float, centre: float) -> None:
    for x in range(0, count, GROUP):
        dist = simd.load_phases(samples, x) * scale - centre
        simd.store_rows(simd.at(row, x // 4), PHASE, simd.load_rows(simd.at(r, x // 4), PHASE, dist) - dist)


# Each of the next functions takes one vector of each row of a block down. libvmaf rounds both means after
# that and squares them uncentred, so the products make up for what the rounding `added`.


@inlined
def _store_reference(
    maps: Pointer, r: Pointer, weights: Lanes, mean: Lanes, added: Lanes, centre: float
) -> None:
    simd.store_rows(simd.at(maps, R), ROW, mean)
    simd.store_rows(
        simd.at(maps, RR), ROW, simd.filtered_rows((r, r), ROW, weights, mean) - added * (2 * centre)
    )


@inlined
def _store_error(
    maps: Pointer, r: Pointer, e: Pointer, weights: Lanes, mean: Lanes, added: Lanes, centre: float
) -> None:
    simd.store_rows(simd.at(maps, E), ROW, mean)
    simd.store_rows(simd.at(maps, RE), ROW, simd.filtered_rows((r, e), ROW, weights, mean) - added * centre)
    simd.store_rows(simd.at(maps, EE), ROW, simd.filtered_rows((e, e), ROW, weights, mean))


@inlined
def first_reference(maps: Pointer, r: Pointer, job: Job, weights: Lanes, centre: float) -> None:
    exact = simd.filtered_rows((r,), ROW, weights, simd.BLOCK_FLOATS)
    simd.store_rows(simd.at(maps, _EXACT), ROW, exact)
    _store_reference(maps, r, weights, rounded(exact), rounded(exact) - exact, centre)


@inlined
def first_error(maps: Pointer, r: Pointer, e: Pointer, job: Job, weights: Lanes, centre: float) -> None:
    exact = simd.filtered_rows((e,), ROW, weights, simd.BLOCK_FLOATS)
    dist = rounded(simd.load_rows(simd.at(maps, _EXACT), ROW, exact) - exact)
    mean = simd.load_rows(simd.at(maps, R), ROW, exact) - dist
    _store_error(maps, r, e, weights, mean, mean - exact, centre)


@inlined
def _exact_sums(rows: Pointer, job: Job) -> Lanes:
    """A mean that is rounded the wrong way would show on a small scale, so these are integers."""
    a, b, c, d, middle = nine_taps(job)
    return simd.filtered_rows((rows,), ROW, (a, b, c, d, middle, d, c, b, a), simd.BLOCK_INTS)


@inlined
def _halves(sums: Lanes) -> Lanes:
    """With the centre back in, sums fill 32 unsigned bits: the rounded mean, and the share that it lost."""
    return simd.convert(sums >> 16 & 0xFFFF, simd.float32), simd.convert(sums & 0xFFFF, simd.float32) * (
        1 / 65536
    )


@inlined
def smaller_reference(maps: Pointer, r: Pointer, job: Job, weights: Lanes, centre: float) -> None:
    sums = _exact_sums(r, job) + ((int(centre) << 16) + 0x8000)
    simd.store_rows(simd.at(maps, _EXACT), ROW, simd.same_bits(sums, simd.float32))
    mean, lost = _halves(sums)
    _store_reference(maps, r, weights, mean - centre, 0.5 - lost, centre)


@inlined
def smaller_error(maps: Pointer, r: Pointer, e: Pointer, job: Job, weights: Lanes, centre: float) -> None:
    sums = simd.same_bits(simd.load_rows(simd.at(maps, _EXACT), ROW, simd.BLOCK_FLOATS), simd.int32)
    ref, dist = _halves(sums), _halves(sums - _exact_sums(e, job))
    _store_error(maps, r, e, weights, ref[0] - dist[0], dist[1] - ref[1], centre)


@inlined
def filter_across(maps: Pointer, first: int, stop: int, columns: int, weights: Lanes) -> None:
    """Each row of those maps becomes its windows' means, a group after the other, `MAPS` further on."""
    for row in range(first, stop, ROW):
        for x in range(0, columns, GROUP):
            simd.store(
                maps, MAPS + row + x, simd.filtered_phases(simd.at(maps, row + x // 4), PHASE, weights)
            )
