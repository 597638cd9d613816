"""CAMBI. A lane takes one sample. Pictures hold 10-bit levels, plus `TEXTURED` where they are masked out.

Contrasts go straight into a histogram, from whose top the worst are averaged: no map, and no sort.
"""

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.tiling import ceil_div, for_any_layout, launch, locate, run_on
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.cambi import FULL_CONTRAST, MASK_SIDE, SCALE_WEIGHTS, STEPS, TEXTURED, Settings

_TEXTURED, _REACH, _STEPS = tl.constexpr(TEXTURED), tl.constexpr(MASK_SIDE // 2), tl.constexpr(STEPS)
_FULL, _SCALES = tl.constexpr(FULL_CONTRAST), tl.constexpr(len(SCALE_WEIGHTS))
_BIN = tl.constexpr(64)
_BINS, _BINS_AT_ONCE = tl.constexpr(FULL_CONTRAST // 64), tl.constexpr(512)
_ONE_COUNT = tl.constexpr(1 << 34)  # A bin has its count in these units, and its contrasts' remainders below.
_FIELD, _FIELD_MASK = (
    tl.constexpr(7),
    tl.constexpr(127),
)  # Bits for the count of one level in a row of the window.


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


@for_any_layout("window")
def cambi_contrasts_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, visible: tl.tensor, window: int, LANES: tl.constexpr,
) -> None:  # fmt: skip
    frame, y, x = locate(programs, across, band_rows, LANES)
    dist, y = dist + frame * dist_frame, y.to(tl.int32)
    level = tl.load(dist + y * dist_row + x, y < height, _TEXTURED).to(tl.int32)
    wanted = level <= tl.max(tl.load(visible + tl.arange(0, 2 * _STEPS)))
    if tl.max(wanted.to(tl.int32)) > 0:
        counts = (tl.zeros((LANES,), tl.int32),) * (2 * _STEPS + 1)
        for down in range(-(window // 2), window // 2 + 1):
            inside, fields = wanted & (y + down >= 0) & (y + down < height), tl.zeros((LANES,), tl.int64)
            for step in range(-(window // 2), window // 2 + 1):
                there = inside & ((x + step).to(tl.uint32) < width)
                other = tl.load(dist + (y + down) * dist_row + x + step, there, _TEXTURED).to(tl.int32)
                # Nine counts in one integer. Any other level goes to the last bit, and falls off the end.
                field = tl.minimum((other - level + _STEPS).to(tl.uint32), 2 * _STEPS + 1)
                fields += tl.full((LANES,), 1, tl.int64) << (field * _FIELD).to(tl.int64)
            grown: tl.tuple = ()
            for at in tl.static_range(2 * _STEPS + 1):
                grown += (counts[at] + ((fields >> _FIELD * at) & _FIELD_MASK).to(tl.int32),)
            counts = grown
        own, best = tl.maximum(counts[_STEPS], 1).to(tl.float32), tl.zeros((LANES,), tl.float32)
        for size in tl.static_range(1, _STEPS + 1):
            shows = (level >= tl.load(visible + 2 * size - 2)) & (level <= tl.load(visible + 2 * size - 1))
            near = tl.maximum(counts[_STEPS + size], counts[_STEPS - size]).to(tl.float32)
            best = tl.maximum(best, tl.where(shows, size * own * near / (own + near), 0.0))
        contrast = (best * _FULL / (window * window) + 0.5).to(tl.int64)
        entry = contrast % _BIN + _ONE_COUNT
        tl.atomic_add(out + frame * _BINS + contrast // _BIN, entry, contrast > 0, sem="relaxed")


@triton.jit(do_not_specialize=("worst",), do_not_specialize_on_alignment=("out",))
def cambi_pooling_kernel(bins: tl.tensor, out: tl.tensor, worst: int) -> None:
    """The mean of a frame's `worst` contrasts. It leaves the histogram empty."""
    frame = tl.program_id(0).to(tl.int64)
    left, total = tl.cast(worst, tl.int64), tl.zeros((_BINS_AT_ONCE,), tl.float64)
    for start in range(0, _BINS, _BINS_AT_ONCE):
        index = _BINS - 1 - start - tl.arange(0, _BINS_AT_ONCE)
        entries = tl.load(bins + frame * _BINS + index)
        tl.debug_barrier()  # The thread that clears a bin need not be the one that read it.
        tl.store(bins + frame * _BINS + index, tl.zeros_like(entries))
        counts, rest = entries // _ONE_COUNT, (entries & _ONE_COUNT - 1).to(tl.float64)
        taken = tl.maximum(tl.minimum(counts, left - tl.cumsum(counts) + counts), 0)
        total += taken.to(tl.float64) * (index * _BIN + rest / tl.maximum(counts, 1).to(tl.float64))
        left -= tl.sum(counts)
    tl.store(out + frame * _SCALES, tl.sum(total) / tl.cast(worst, tl.float64) / _FULL)


def cambi(frames: Frames) -> torch.Tensor:
    """`[N, 5]`, as the definition."""
    (_, planes), settings, workspace = frames.planes(), Settings(**frames.options), Workspace.of(frames)
    if nearest := settings.encode_samples(*planes.shape[1:]):
        rows, columns = (workspace.table(axis, nearest[axis].copy) for axis in range(2))
        signed = planes if planes.dtype == torch.uint8 else planes.view(torch.int16)  # Indexing lacks uint16.
        planes = signed.index_select(1, rows).index_select(2, columns).view(planes.dtype)
    count, height, width = planes.shape
    out, bins = (
        workspace.results(count, len(SCALE_WEIGHTS)),
        workspace.buffer(count, (_BINS.value,), torch.int64),
    )
    picture, bits = (
        workspace.buffer(count, (height, width), torch.int16, "levels"),
        int(frames.peak).bit_length(),
    )
    each = {"rows": height, "across": width, "band_rows": 1}
    launch(cambi_levels_kernel, planes, planes, **each, out=picture, bits=bits, dither=int(settings.dithered))
    visible = workspace.table("visible", lambda: torch.tensor(settings.visible, dtype=torch.int32))
    for scale, stride in enumerate(settings.strides()):
        height, width = ceil_div(height, stride), ceil_div(width, stride)
        source, picture = picture, workspace.buffer(count, (height, width), torch.int16, scale)
        each, least = {"rows": height, "across": width, "band_rows": 1}, 0 if scale else settings.least_flat
        launch(cambi_modes_kernel, source, source, **each, out=picture, stride=stride, least_flat=least)
        launch(
            cambi_contrasts_kernel,
            picture,
            picture,
            **each,
            out=bins,
            visible=visible,
            window=settings.window,
        )
        run_on(
            out.device, cambi_pooling_kernel, count, bins, out[:, scale:], settings.worst_count(height, width)
        )
    return out
