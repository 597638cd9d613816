"""CAMBI. Pictures hold 10-bit levels, plus `TEXTURED` where they are masked out.

A program walks down a strip, and keeps a histogram of the window's rows for each column. A sample then adds
up one line of those histograms, in place of its whole window. Contrasts go straight into another histogram,
from whose top the worst are averaged, so there is no map and no sort.
"""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import GPU_LANES, ceil_div, for_any_layout, launch, locate, run_on
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.cambi import FULL_CONTRAST, MASK_SIDE, SCALE_WEIGHTS, STEPS, TEXTURED, Settings

_TEXTURED, _REACH, _STEPS = tl.constexpr(TEXTURED), tl.constexpr(MASK_SIDE // 2), tl.constexpr(STEPS)
_FULL, _SCALES = tl.constexpr(FULL_CONTRAST), tl.constexpr(len(SCALE_WEIGHTS))
_BIN = tl.constexpr(64)
_BINS, _BINS_AT_ONCE = tl.constexpr(FULL_CONTRAST // 64), tl.constexpr(512)
_ONE_COUNT = tl.constexpr(1 << 34)  # A bin has its count in these units, and its contrasts' remainders below.
# The columns' histograms are bytes, as `[level // 4, column, level % 4]`, so that lanes load adjacent words.
# Level v is counted at v + STEPS, and the nine levels around any one lie in three words.
_WORDS = tl.constexpr(3)
_BAND_ROWS, _LEAST_BAND_ROWS = 128, 16


@triton.jit
def _clamped(picture: tl.tensor, row: tl.tensor, y: tl.tensor, x: tl.tensor, size: tl.tuple) -> tl.tensor:
    y, x = tl.minimum(tl.maximum(y, 0), size[0] - 1), tl.minimum(tl.maximum(x, 0), size[1] - 1)
    return tl.load(picture + y * row + x).to(tl.int32)


@triton.jit
def _level(
    picture: tl.tensor, row: tl.tensor, y: tl.tensor, x: tl.tensor, size: tl.tuple, given: tl.tuple
) -> tl.tensor:
    """Dither is taken out by the mean of 2x2 samples. Without any, those are one sample four times."""
    bits, dither = given
    y, x, total = tl.minimum(y, size[0] - 1), tl.minimum(x, size[1] - 1), tl.zeros(x.shape, tl.int32)
    for at in tl.static_range(4):
        total += (
            (_clamped(picture, row, y + at // 2 * dither, x + at % 2 * dither, size) << 11 >> bits) + 1
        ) >> 1
    return (total >> 2) & (_TEXTURED - 1)


@for_any_layout("bits", "dither")
def cambi_levels_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, bits: int, dither: int, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """Here `TEXTURED` only says that a sample differs from its right or its lower neighbour."""
    frame, y, x = locate(programs, across, band_rows, LANES)
    dist, y, size, given = dist + frame * dist_frame, y.to(tl.int32), (height, width), (bits, dither)
    level = _level(dist, dist_row, y, x, size, given)
    flat = (level == _level(dist, dist_row, y, x + 1, size, given)) & (
        level == _level(dist, dist_row, y + 1, x, size, given)
    )
    tl.store(out + (frame * height + y) * width + x, tl.where(flat, level, level + _TEXTURED), y < height)


@triton.jit
def _mode(three: tl.tuple) -> tl.tensor:
    a, b, c = three
    return tl.where((a == b) | (a == c), a, tl.where(b == c, b, tl.minimum(tl.minimum(a, b), c)))


@for_any_layout("stride", "least_flat")
def cambi_modes_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, stride: int, least_flat: int, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """A scale from the one before. The first has `least_flat`, and makes the mask."""
    frame, y, x = locate(programs, across, band_rows, LANES)
    dist, y, rows = dist + frame * dist_frame, y.to(tl.int32), tl.cdiv(height, stride)
    taken = (rows - 1) * stride + 1, (across - 1) * stride + 1
    modes: tl.tuple = ()
    for down in tl.static_range(-1, 2):
        three: tl.tuple = ()
        for step in tl.static_range(-1, 2):
            three += (
                _clamped(dist, dist_row, (y + down) * stride, (x + step) * stride, taken) & (_TEXTURED - 1),
            )
        modes += (_mode(three),)
    own = _clamped(dist, dist_row, y * stride, x * stride, taken)
    level, textured = (
        tl.where((y > 0) & (y < rows - 1), _mode(modes), own & (_TEXTURED - 1)),
        own >= _TEXTURED,
    )
    if least_flat > 0:
        flats = tl.zeros((LANES,), tl.int32)
        for rise in range(-_REACH, _REACH + 1):
            for run in tl.static_range(-_REACH, _REACH + 1):
                row, column = y * stride + rise, x * stride + run
                inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
                flats += (tl.load(dist + row * dist_row + column, inside, _TEXTURED) < _TEXTURED).to(tl.int32)
        textured = flats < least_flat
    tl.store(out + (frame * rows + y) * across + x, tl.where(textured, level + _TEXTURED, level), y < rows)


@triton.jit
def _levels_at(
    picture: tl.tensor, y: tl.tensor, x: tl.tensor, counts: tl.tensor, size: tl.tuple
) -> tl.tensor:
    inside = counts & (y >= 0) & (y < size[0]) & (x >= 0) & (x < size[1])
    return tl.load(picture + y * size[1] + x, inside, _TEXTURED).to(tl.int32)


@triton.jit
def _count_of(columns: tl.tensor, level: tl.tensor, pitch: tl.tensor) -> tl.tensor:
    """A pointer to a level's byte in each lane's column."""
    place = level + _STEPS
    return columns.to(tl.pointer_type(tl.uint8)) + ((place >> 2) * pitch * 4 + (place & 3))


@triton.jit
def _window_counts(
    columns: tl.tensor, level: tl.tensor, wanted: tl.tensor, pitch: tl.tensor, window: tl.tensor
) -> tl.tuple:
    """How many samples of each lane's window have each of the nine levels around its own."""
    first, zeros = columns + (level >> 2) * pitch, tl.zeros(level.shape, tl.uint32)
    totals, odds = (zeros,) * _WORDS, (zeros,) * _WORDS
    for step in tl.range(window, loop_unroll_factor=4):
        new_totals: tl.tuple = ()
        new_odds: tl.tuple = ()
        for at in tl.static_range(_WORDS):
            word = tl.load(first + at * pitch + step, wanted, 0).to(tl.uint32)
            new_totals += (totals[at] + word,)
            new_odds += (odds[at] + ((word >> 8) & 0x00FF00FF),)
        totals, odds = new_totals, new_odds
    twelve: tl.tuple = ()
    for at in tl.static_range(_WORDS):
        evens = totals[at] - (odds[at] << 8)  # The bytes of a total have carried into each other.
        twelve += (evens & 0xFFFF, odds[at] & 0xFFFF, evens >> 16, odds[at] >> 16)
    nine: tl.tuple = ()
    is_odd, is_high = (level & 1) != 0, (level & 2) != 0
    for at in tl.static_range(2 * _STEPS + 1):
        low, high = (
            tl.where(is_odd, twelve[at + 1], twelve[at]),
            tl.where(is_odd, twelve[at + 3], twelve[at + 2]),
        )
        nine += (tl.where(is_high, high, low).to(tl.float32),)
    return nine


@triton.jit
def _contrast(counts: tl.tuple, level: tl.tensor, visible: tl.tensor, window: tl.tensor) -> tl.tensor:
    own, best = tl.maximum(counts[_STEPS], 1.0), tl.zeros(level.shape, tl.float32)
    for size in tl.static_range(1, _STEPS + 1):
        shows = (level >= tl.load(visible + 2 * size - 2)) & (level <= tl.load(visible + 2 * size - 1))
        near = tl.maximum(counts[_STEPS + size], counts[_STEPS - size])
        best = tl.maximum(best, tl.where(shows, size * own * near / (own + near), 0.0))
    return (best * _FULL / (window * window) + 0.5).to(tl.int32)


@triton.jit(
    do_not_specialize=("height", "width", "band_rows", "window", "highest", "histogram_words"),
    do_not_specialize_on_alignment=("pictures", "out"),
)
def cambi_contrasts_kernel(
    pictures: tl.tensor, height: int, width: int, band_rows: int, histograms: tl.tensor, histogram_words: int,
    out: tl.tensor, visible: tl.tensor, highest: int, window: int, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """No step shows above the level `highest`. It finds `histograms` empty, and leaves them so."""
    strips, bands, program = tl.cdiv(width, LANES), tl.cdiv(height, band_rows), tl.program_id(0)
    frame, top = (program // (strips * bands)).to(tl.int64), program // strips % bands * band_rows
    picture, size, bottom = (
        pictures + frame * height * width,
        (height, width),
        tl.minimum(top + band_rows, height),
    )
    lane, reach, pitch = tl.arange(0, LANES), window // 2, LANES + window - 1
    x, columns = program % strips * LANES + lane, histograms + program.to(tl.int64) * histogram_words + lane
    for y in range(top - 2 * reach, bottom):
        # A strip's windows cover more columns than it has lanes, so some lanes keep two.
        for side in tl.static_range(0, 2 * LANES, LANES):
            is_kept = lane + side < pitch
            new = _levels_at(picture, y + reach, x + side - reach, is_kept, size)
            old = _levels_at(picture, y - reach - 1, x + side - reach, is_kept & (y > top), size)
            comes, goes = (new != old) & (new <= highest + _STEPS), (new != old) & (old <= highest + _STEPS)
            of_new, of_old = _count_of(columns + side, new, pitch), _count_of(columns + side, old, pitch)
            more, fewer = tl.load(of_new, comes) + 1, tl.load(of_old, goes) - 1
            tl.store(of_new, more, comes)
            tl.store(of_old, fewer, goes)
        level = _levels_at(picture, y, x, y >= top, size)
        wanted = level <= highest
        if tl.max(wanted.to(tl.int32)) > 0:
            tl.debug_barrier()  # Lanes read each other's columns.
            counts = _window_counts(columns, level, wanted, pitch, window)
            tl.debug_barrier()
            contrast = _contrast(counts, level, visible, window)
            entry = (contrast % _BIN).to(tl.int64) + _ONE_COUNT
            tl.atomic_add(
                out + frame * _SCALES * _BINS + contrast // _BIN, entry, contrast > 0, sem="relaxed"
            )
    for y in range(bottom - reach - 1, bottom + reach):
        for side in tl.static_range(0, 2 * LANES, LANES):
            last = _levels_at(picture, y, x + side - reach, lane + side < pitch, size)
            tl.store(_count_of(columns + side, last, pitch), 0, last <= highest + _STEPS)


@triton.jit(do_not_specialize_on_alignment=("out",))
def cambi_pooling_kernel(bins: tl.tensor, out: tl.tensor, worst_counts: tl.tensor) -> None:
    """The mean of the worst contrasts of one scale of a frame. It leaves the histogram empty."""
    scale = tl.program_id(0).to(tl.int64)
    worst = tl.load(worst_counts + scale % _SCALES)
    left, total = worst, tl.zeros((_BINS_AT_ONCE,), tl.float64)
    for start in range(0, _BINS, _BINS_AT_ONCE):
        index = _BINS - 1 - start - tl.arange(0, _BINS_AT_ONCE)
        entries = tl.load(bins + scale * _BINS + index)
        tl.debug_barrier()  # The thread that clears a bin need not be the one that read it.
        tl.store(bins + scale * _BINS + index, tl.zeros_like(entries))
        counts, rest = entries // _ONE_COUNT, (entries & _ONE_COUNT - 1).to(tl.float64)
        taken = tl.maximum(tl.minimum(counts, left - tl.cumsum(counts) + counts), 0)
        total += taken.to(tl.float64) * (index * _BIN + rest / tl.maximum(counts, 1).to(tl.float64))
        left -= tl.sum(counts)
    tl.store(out + scale, tl.sum(total) / worst.to(tl.float64) / _FULL)


def cambi(frames: Frames) -> torch.Tensor:
    """`[N, 5]`, as the definition."""
    (_, planes), settings, workspace = frames.planes(), Settings(**frames.options), Workspace.of(frames)
    if nearest := settings.encode_samples(*planes.shape[1:]):
        rows, columns = (workspace.table(axis, nearest[axis].copy) for axis in range(2))
        signed = planes if planes.dtype == torch.uint8 else planes.view(torch.int16)  # Indexing lacks uint16.
        planes = signed.index_select(1, rows).index_select(2, columns).view(planes.dtype)
    count, height, width = planes.shape
    out = workspace.results(count, len(SCALE_WEIGHTS))
    bins = workspace.buffer(count, (len(SCALE_WEIGHTS), _BINS.value), torch.int64)
    picture = workspace.buffer(count, (height, width), torch.int16, "levels")
    launch(
        cambi_levels_kernel, planes, planes, rows=height, across=width, band_rows=1, out=picture,
        bits=int(frames.peak).bit_length(), dither=int(settings.dithered),
    )  # fmt: skip
    worst_counts = []
    for scale, stride in enumerate(settings.strides()):
        height, width = ceil_div(height, stride), ceil_div(width, stride)
        source, picture = picture, workspace.buffer(count, (height, width), torch.int16, scale)
        launch(
            cambi_modes_kernel, source, source, rows=height, across=width, band_rows=1, out=picture,
            stride=stride, least_flat=0 if scale else settings.least_flat,
        )  # fmt: skip
        _add_contrasts(
            picture, bins[:, scale], settings, workspace, max(_BAND_ROWS >> scale, _LEAST_BAND_ROWS)
        )
        worst_counts.append(settings.worst_count(height, width))
    worst = workspace.table("worst", lambda: torch.tensor(worst_counts))
    run_on(out.device, cambi_pooling_kernel, out.numel(), bins, out, worst)
    return out


def _add_contrasts(
    pictures: torch.Tensor, bins: torch.Tensor, settings: Settings, workspace: Workspace, band_rows: int
) -> None:
    (count, height, width), highest = pictures.shape, max(highest for _, highest in settings.visible)
    programs = count * ceil_div(width, GPU_LANES) * ceil_div(height, band_rows)
    words = (highest // 4 + _WORDS.value) * (GPU_LANES + settings.window - 1)
    histograms = workspace.buffer(programs, (words,), torch.int32)  # All scales use the first one's.
    visible = workspace.table("visible", lambda: torch.tensor(settings.visible, dtype=torch.int32))
    run_on(
        pictures.device, cambi_contrasts_kernel, programs, pictures, height, width, band_rows, histograms,
        words, bins, visible, highest, settings.window, LANES=GPU_LANES,
    )  # fmt: skip
