"""VIF. Nothing is stored but the smaller scales, as integers. Samples count in 1/256 of a level.

It filters r, the reference less a sample from the middle of the strip, and e, the reference less the
distorted picture. Their products are small wherever variances are, so float32 holds them.
"""

from functools import partial

import torch
import triton
import triton.language as tl

from gpuqa_kernels.cuda.strips import COLUMNS, GROUP, filter_across, lanes_across, mirrored, strip_columns
from gpuqa_kernels.cuda.tiling import INTERPRETED, add_to_mean, for_any_layout, launch, locate
from gpuqa_kernels.cuda.workspace import Workspace
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import (
    FLAT_PENALTY,
    FLOAT32_NOISE,
    LEAST_SIDE,
    LEAST_VARIANCE,
    LOGARITHM_BITS,
    NOISE,
    STEPS,
    TAPS,
    WEIGHTS,
)

# Before Triton 3.8, a row of these is a bare tuple, which must be wrapped again to be an argument.
_TAPS, _WEIGHTS = tl.constexpr(TAPS), tl.constexpr(WEIGHTS)
_LOGARITHM_MASK = tl.constexpr(-1 << 24 - LOGARITHM_BITS)
_NOISE, _LEAST_VARIANCE = tl.constexpr(NOISE * STEPS**2), tl.constexpr(LEAST_VARIANCE * STEPS**2)
_FLAT_PENALTY, _FLOAT32_NOISE = tl.constexpr(FLAT_PENALTY / STEPS**2), tl.constexpr(FLOAT32_NOISE)
_BAND_ROWS = 1 if INTERPRETED else 8  # Rows share nothing but the final additions.
_COLUMNS_OUT = tl.constexpr(3 * len(TAPS))


@triton.jit
def _filter_down(
    ref: tl.tensor, ref_row: tl.tensor, dist: tl.tensor, dist_row: tl.tensor, y: tl.tensor, height: tl.tensor,
    read: tl.tuple, taps: tl.tensor, shift: tl.tensor, centre: tl.tensor, REACH: tl.constexpr,
) -> tl.tuple:  # fmt: skip
    """Five maps, each at the lane's four columns: the means of r, e, r r, r e and e e.

    Then, for `_are_flat`, the reference's mean and mean square as integers.
    """
    half, zero = tl.full(y.shape, 0x8000, tl.uint32), tl.zeros(y.shape, tl.float32)
    sums = ((half, half, zero, zero, zero, half.to(tl.uint64)),) * COLUMNS
    for at in range(2 * REACH + 1):  # Unrolled, its loads would take all the registers.
        row, tap = mirrored(y + at - REACH, height), tl.load(taps + at).to(tl.uint32)
        weight = tap.to(tl.float32) * (1 / 65536)
        grown: tl.tuple = ()
        starts = ref + row * ref_row, dist + row * dist_row
        for column in tl.static_range(COLUMNS):
            of_ref = tl.load(starts[0] + read[column]).to(tl.uint32) << shift
            of_dist = tl.load(starts[1] + read[column]).to(tl.uint32) << shift
            r, e, old = (
                of_ref.to(tl.float32) - centre,
                of_ref.to(tl.float32) - of_dist.to(tl.float32),
                sums[column],
            )
            products = old[2] + r * weight * r, old[3] + r * weight * e, old[4] + e * weight * e
            exact = old[5] + (of_ref * of_ref).to(tl.uint64) * tap
            grown += (
                (old[0] + of_ref * tap, old[1] + of_dist * tap, products[0], products[1], products[2], exact),
            )
        sums = grown
    maps: tl.tuple = ((), (), (), (), ())
    means: tl.tuple = ()
    squares: tl.tuple = ()
    for column in tl.static_range(COLUMNS):
        # libvmaf rounds both means here and squares them uncentred, which the products must make up for.
        of_ref, of_dist, rr, re, ee, exact = sums[column]
        r, lost = (of_ref >> 16).to(tl.float32), (of_ref & 0xFFFF).to(tl.float32)
        e = r - (of_dist >> 16).to(tl.float32)
        rr -= (0x8000 - lost) * (centre / 32768)
        re -= ((of_dist & 0xFFFF).to(tl.float32) - lost) * (centre / 65536)
        maps = maps[0] + (r - centre,), maps[1] + (e,), maps[2] + (rr,), maps[3] + (re,), maps[4] + (ee,)
        means += (of_ref >> 16,)
        squares += (exact >> 16,)
    return maps, means, squares


@triton.jit
def _are_flat(means: tl.tuple, squares: tl.tuple, SCALE: tl.constexpr) -> tl.tuple:
    """Exactly: information jumps where a window turns flat, and on a small scale that shows."""
    means = filter_across(means, tl.constexpr(_TAPS[SCALE]), 8 >> SCALE)
    squares = filter_across(squares, tl.constexpr(_TAPS[SCALE]), 8 >> SCALE)
    flat: tl.tuple = ()
    for at in tl.static_range(COLUMNS):
        mean = means[at].to(tl.uint64)
        flat += (((squares[at] + 0x8000 >> 16) - (mean * mean + 0x80000000 >> 32)).to(tl.int32) < _NOISE,)
    return flat


@triton.jit
def _log2(values: tl.tensor) -> tl.tensor:
    """Of the leading bits, and of a ratio to the noise, which keeps the result's digits."""
    return tl.log2(
        (values.to(tl.int32, bitcast=True) & _LOGARITHM_MASK).to(tl.float32, bitcast=True) * (1 / _NOISE)
    )


@triton.jit
def _information(
    r: tl.tensor, e: tl.tensor, rr: tl.tensor, re: tl.tensor, ee: tl.tensor, flat: tl.tensor, limit: float
) -> tl.tuple:
    variance, both, error = rr - r * r, re - r * e, ee - e * e
    distorted = variance - both - both + error
    variance = tl.maximum(variance, _NOISE)
    loss = both / variance
    gain = tl.where(distorted > (rr + ee) * _FLOAT32_NOISE + _LEAST_VARIANCE, tl.maximum(1 - loss, 0.0), 0.0)
    noise = tl.maximum(error - loss * both, 0.0) + _NOISE
    limited, gain, lost = tl.minimum(gain, limit), tl.minimum(gain, 1.0), _log2(noise)
    where_flat = 1 - tl.maximum(distorted, 0.0) * _FLAT_PENALTY
    return (
        _log2(variance + _NOISE),
        tl.where(flat, where_flat, _log2(limited * limited * variance + noise) - lost),
        tl.where(flat, where_flat, _log2(gain * gain * variance + noise) - lost),
    )


@for_any_layout("shift")
def vif_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, taps: tl.tensor, shift: int, limit: float, SCALE: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    REACH: tl.constexpr = 8 >> SCALE
    frame, top, place = locate(programs, across, band_rows, LANES)
    ref, dist = ref + frame * ref_frame, dist + frame * dist_frame
    x, gives, read = strip_columns(place, width, REACH)
    middle = tl.minimum(x + (GROUP // 2 - place % GROUP) * COLUMNS, width - 1)
    reference = tl.zeros((LANES,), tl.float32)
    kept, kept_without_gain = reference, reference
    for step in range(band_rows):
        y = top.to(tl.int32) + step
        centre = (tl.load(ref + mirrored(y, height) * ref_row + middle).to(tl.int32) << shift).to(tl.float32)
        down, means, squares = _filter_down(
            ref, ref_row, dist, dist_row, y, height, read, taps, shift, centre, REACH
        )
        maps: tl.tuple = ()
        for which in tl.static_range(5):
            maps += (filter_across(down[which], tl.constexpr(_WEIGHTS[SCALE]), REACH),)
        flats = _are_flat(means, squares, SCALE) if SCALE > 0 else ()
        for at in tl.static_range(COLUMNS):
            flat = flats[at] if SCALE > 0 else maps[2][at] - maps[0][at] * maps[0][at] < _NOISE
            found = _information(maps[0][at], maps[1][at], maps[2][at], maps[3][at], maps[4][at], flat, limit)
            counts = gives & (y < height) & (x + at < width)
            reference += tl.where(counts, found[0], 0.0)
            kept += tl.where(counts, found[1], 0.0)
            kept_without_gain += tl.where(counts, found[2], 0.0)
    out += frame * _COLUMNS_OUT + 3 * SCALE
    add_to_mean(out, reference, height * width, 0.0, 2.0)
    add_to_mean(out + 1, kept, height * width, 0.0, 2.0)
    add_to_mean(out + 2, kept_without_gain, height * width, 0.0, 2.0)


@for_any_layout("bits")
def vif_halving_kernel(
    ref: tl.tensor, ref_frame: tl.int64, ref_row: tl.int64,
    dist: tl.tensor, dist_frame: tl.int64, dist_row: tl.int64,
    height: int, width: int, programs: int, across: int, band_rows: int,
    out: tl.tensor, bits: int, SCALE: tl.constexpr, LANES: tl.constexpr,
) -> None:  # fmt: skip
    """One picture, `ref`, at the next scale. The sums fill 32 bits, so they are shifted as unsigned."""
    REACH: tl.constexpr = 8 >> SCALE
    frame, top, place = locate(programs, across, band_rows, LANES)
    x, gives, read = strip_columns(place, width, REACH)
    for step in range(band_rows):
        y = top.to(tl.int32) + step
        totals = (tl.zeros((LANES,), tl.uint32) + (1 << bits - 1),) * COLUMNS
        for tap in tl.static_range(2 * REACH + 1):
            row = ref + frame * ref_frame + mirrored(2 * y + tap - REACH, height) * ref_row
            grown: tl.tuple = ()
            for column in tl.static_range(COLUMNS):
                grown += (totals[column] + tl.load(row + read[column]).to(tl.uint32) * _TAPS[SCALE][tap],)
            totals = grown
        down: tl.tuple = ()
        for column in tl.static_range(COLUMNS):
            down += (totals[column] >> tl.cast(bits, tl.uint32),)
        results = filter_across(down, tl.constexpr(_TAPS[SCALE]), REACH)
        half = out + (frame * (height // 2) + y) * (width // 2) + x // 2
        for at in tl.static_range(2):
            wanted = gives & (y < height // 2) & (x // 2 + at < width // 2)
            tl.store(half + at, ((results[2 * at] + 32768) >> 16).to(tl.uint16), wanted)


def vif(frames: Frames) -> torch.Tensor:
    """`[N, 12]`, as the definition."""
    (ref, dist), workspace = frames.planes(LEAST_SIDE), Workspace.of(frames)
    out, shared = workspace.results(len(ref), 3 * len(TAPS)), frames.shared
    if shared is None:
        of_ref = _pyramid(ref, frames, "ref")
    elif not (of_ref := shared.get("vif", [])):  # It must outlast this video's next run, so it is no buffer.
        of_ref = shared["vif"] = _pyramid(ref, frames, None)
    for scale, pair in enumerate(zip(of_ref, _pyramid(dist, frames, "dist"), strict=True)):
        _, height, width = pair[0].shape
        launch(
            vif_kernel, *pair, rows=height, across=lanes_across(width, 8 >> scale),
            band_rows=_BAND_ROWS, out=out,
            taps=workspace.table(scale, partial(torch.tensor, TAPS[scale], dtype=torch.int32)), SCALE=scale,
            shift=0 if scale else 16 - int(frames.peak).bit_length(), limit=frames.options["gain_limit"],
        )  # fmt: skip
    return out


def _pyramid(planes: torch.Tensor, frames: Frames, buffers: str | None) -> list[torch.Tensor]:
    scales, bits = [planes], int(frames.peak).bit_length()
    for scale in range(1, len(TAPS)):
        count, height, width = planes.shape
        shape = height // 2, width // 2
        if buffers:
            half = Workspace.of(frames).buffer(count, shape, torch.uint16, buffers)
        else:
            half = planes.new_empty(count, *shape, dtype=torch.uint16)
        bands = {"rows": shape[0], "across": lanes_across(width, 8 >> scale), "band_rows": _BAND_ROWS}
        launch(vif_halving_kernel, planes, planes, **bands, out=half, bits=bits, SCALE=scale)
        planes, bits = half, 16
        scales.append(half)
    return scales
