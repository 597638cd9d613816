"""SSIMULACRA2, a scale at a time, in tiles whose last nine rows stay in the cache.

As for SSIM, the maps are the sum s and the difference e of the two pictures, and their squares. Only the
next scale's L, M and S leave the cache; they are linear in RGB, so they can be halved in its place.
"""

import threading
from typing import Any

import numpy as np

from gpuqa_kernels.cpu.colour_rows import (
    OWN_SETTINGS,
    SPAN,
    colour_settings,
    dot,
    load_colour,
    matrix_at,
    read_rgb,
    store_colour,
)
from gpuqa_kernels.cpu.lines import cleared, other_plane
from gpuqa_kernels.cpu.maths import cube_root
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, pitch_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.cpu.shrink import few_frames_at_a_time
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.colour import GAMMA_EXPONENT, GAMMA_SLOPE, GAMMAS
from gpuqa_kernels.perceptual.ssimulacra2 import (
    BLUR,
    C2,
    LEAST_SIDE,
    OPSIN_BIAS,
    REACH,
    XYB,
    XYB_OFFSETS,
    norm_weights,
    opsin_matrices,
    scale_shapes,
    weighty_channels,
)

_TILE, _PITCH, _TAPS = SPAN - 2 * REACH, SPAN + 48, len(BLUR)
# Working memory, in floats: the six lines, the row above them, the ring of rows, and four blurred maps.
_ABOVE, _RING = 6 * SPAN + 32, 12 * SPAN + 64
_MAPS = _RING + 6 * _TAPS * _PITCH
_FLOATS = _MAPS + 4 * _PITCH
_OPSINS = OWN_SETTINGS
_KNEE, _BLACK, _HALVES, _WANTED = range(_OPSINS + 18, _OPSINS + 22)


_NODES = (1 + np.cos(np.linspace(0, np.pi, 64))) / 2
_SRGB_KNEE = sum(GAMMAS["srgb"]) / (1 + GAMMAS["srgb"].offset)


def _series_in_root() -> tuple[float, ...]:
    """x^2.4 is x^2 times this polynomial in sqrt(x), to within 5e-7 from 0 to 1."""
    terms = np.vander(_NODES, 7) * _NODES[:, None] ** 4
    return tuple(np.linalg.lstsq(terms, _NODES ** (2 * GAMMA_EXPONENT))[0].tolist())


def _series_above_knee() -> tuple[float, ...]:
    """Away from zero, x^2.4 needs no root. The fit is closest in the dark, where cube roots are steep."""
    x = _SRGB_KNEE + (1 - _SRGB_KNEE) * _NODES
    light = x**GAMMA_EXPONENT
    steepness = (light + OPSIN_BIAS) ** (-2 / 3)
    return tuple(np.linalg.lstsq(np.vander(x, 9) * steepness[:, None], light * steepness)[0].tolist())


_IN_ROOT, _ABOVE_KNEE = _series_in_root(), _series_above_knee()


@inlined
def _polynomial(terms: Any, x: Lanes) -> Lanes:
    total = simd.spread(terms[0], x)
    for at in range(1, len(terms)):
        total = total * x + terms[at]
    return total


@inlined
def _cone(weights: Any, light: Lanes) -> Lanes:
    return light[2] * weights[2] + OPSIN_BIAS + light[0] * weights[0] + light[1] * weights[1]


@inlined
def _to_lms(lines: Pointer, count: int, job: Job) -> None:
    """The lines hold what the curve raises to its power: the signal with its offset."""
    knee, black = simd.float32(job.settings[_KNEE]), simd.float32(job.settings[_BLACK])
    slope = simd.float32(1 / ((1 - job.settings[_BLACK]) * GAMMA_SLOPE))
    for line in range(0, 6 * SPAN, SPAN):
        for at in range(line, line + count, 4 * LANES):
            x = simd.load(lines, at, simd.FOUR_FLOATS)
            above = simd.minimum(simd.maximum(x, knee), 1)
            if knee > 0:
                below = simd.minimum(simd.maximum(x, black), knee) - knee
                simd.store(lines, at, _polynomial(_ABOVE_KNEE, above) + below * slope)
            else:
                simd.store(lines, at, above * above * _polynomial(_IN_ROOT, simd.sqrt(above)))
    for side in range(2):
        long, medium, short = matrix_at(job.settings, _OPSINS + 9 * side)
        for at in range(3 * SPAN * side, 3 * SPAN * side + count, LANES):
            light = load_colour(lines, at)
            store_colour(lines, at, (_cone(long, light), _cone(medium, light), _cone(short, light)))


@inlined
def _read_lms(lines: Pointer, job: Job, y: int, first: int, count: int) -> None:
    for plane in range(6):
        samples = other_plane(job, plane, simd.float32)
        for at in range(0, count, LANES):
            simd.prefetch(simd.row(samples, y + 2), first + at)
            values = simd.load_first(simd.row(samples, y), first + at, simd.FLOATS, count - at)
            simd.store(lines, plane * SPAN + at, simd.maximum(values, OPSIN_BIAS))


@inlined
def _halve(lines: Pointer, job: Job, y: int, left: int, skip: int, count: int) -> None:
    """An even row waits for the next. The last row and column stand in for missing partners."""
    floats, is_even = simd.FLOATS, y % 2 == 0
    for plane in range(6):
        line, above = (
            simd.moved(lines, 4 * (plane * SPAN + skip)),
            simd.moved(lines, 4 * (_ABOVE + plane * SPAN)),
        )
        half = simd.row(other_plane(job, int(job.settings[_HALVES]) + plane, simd.float32), y // 2)
        if count % 2:
            line[count] = line[count - 1]
        for at in range(0, count, 2 * LANES):
            low, high = simd.load(line, at, floats), simd.load(line, at + LANES, floats)
            pairs = simd.evens(low, high) + simd.odds(low, high)
            if is_even:
                simd.store(above, at // 2, pairs)
            if not is_even or y == job.height - 1:
                simd.store(half, (left + at) // 2, (pairs + simd.load(above, at // 2, floats)) * 0.25)


@inlined
def _to_xyb(lines: Pointer, row: Pointer, count: int, wanted: Pointer) -> None:
    """Write s and e of the wanted channels into a row of the ring."""
    for line in range(6):
        is_needed = line % 3 < 2 or wanted[2] > 0  # Only B is made from S.
        for at in range(line * SPAN, line * SPAN + count * is_needed, 4 * LANES):
            simd.store(lines, at, cube_root(simd.load(lines, at, simd.FOUR_FLOATS)))
    for channel in range(3):
        weights, offset, out = XYB[channel], 2 * XYB_OFFSETS[channel], simd.moved(row, 8 * channel * _PITCH)
        for at in range(0, count if wanted[channel] else 0, LANES):
            r, d = dot(weights, load_colour(lines, at)), dot(weights, load_colour(lines, 3 * SPAN + at))
            simd.store(out, at, r + d + offset)
            simd.store(out, _PITCH + at, r - d)
        simd.store(out, count, simd.spread(0, simd.FLOATS))
        simd.store(out, _PITCH + count, simd.spread(0, simd.FLOATS))


@inlined
def _blur_down(rows: Any, start: int, maps: Pointer, count: int) -> None:
    """One map, and its square."""
    for at in range(0, count, LANES):
        middle = simd.load(rows[REACH], start + at, simd.FLOATS)
        mean = middle * BLUR[REACH]
        square = mean * middle
        for tap in range(REACH):
            up, down = (
                simd.load(rows[tap], start + at, middle),
                simd.load(rows[_TAPS - 1 - tap], start + at, middle),
            )
            mean += (up + down) * BLUR[tap]
            square += (up * up + down * down) * BLUR[tap]
        simd.store(maps, at, mean)
        simd.store(maps, _PITCH + at, square)


@inlined
def _add_errors(maps: Pointer, centres: Pointer, count: int, out: Pointer) -> None:
    """Add one channel's three errors, and their fourth powers."""
    lost = ringing = blur = lost4 = ringing4 = blur4 = simd.spread(0, simd.FLOATS)
    for at in range(0, count, LANES):
        s, e = simd.filtered(maps, at, BLUR), simd.filtered(maps, 2 * _PITCH + at, BLUR)
        variance_s = simd.filtered(maps, _PITCH + at, BLUR) - s * s
        variance_e = simd.filtered(maps, 3 * _PITCH + at, BLUR) - e * e
        structure = variance_e / (0.5 * (variance_s + variance_e) + C2)
        error = simd.maximum(e * e + structure * (1 - e * e), 0)
        s, e = simd.load(centres, at, s) - s, simd.load(centres, _PITCH + at, e) - e
        edge = (simd.absolute(s - e) - simd.absolute(s + e)) / (2 + simd.absolute(s + e))
        if count - at < LANES:
            error, edge = simd.keep_first(error, count - at), simd.keep_first(edge, count - at)
        added = simd.maximum(edge, 0)
        taken = added - edge
        lost, lost4 = lost + error, lost4 + (error * error) * (error * error)
        ringing, ringing4 = ringing + added, ringing4 + (added * added) * (added * added)
        blur, blur4 = blur + taken, blur4 + (taken * taken) * (taken * taken)
    sums = lost, ringing, blur, lost4, ringing4, blur4
    for index in range(6):
        out[index] += simd.total(sums[index])


@inlined
def _ring_rows(lines: Pointer) -> Any:
    step = 4 * 6 * _PITCH
    a = simd.moved(lines, 4 * _RING)
    b, c = simd.moved(a, step), simd.moved(a, 2 * step)
    d, e, f = simd.moved(a, 3 * step), simd.moved(b, 3 * step), simd.moved(c, 3 * step)
    return a, b, c, d, e, f, simd.moved(d, 3 * step), simd.moved(e, 3 * step), simd.moved(f, 3 * step)


def _one_scale(read: Any) -> Any:
    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        for left in range(0, job.width, _TILE):
            lines, width, first = cleared(job, _FLOATS), min(_TILE, job.width - left), max(left - REACH, 0)
            count, maps = min(left + _TILE + REACH, job.width) - first, simd.moved(lines, 4 * _MAPS)
            wanted = simd.moved(job.settings, 8 * _WANTED)
            rows = _ring_rows(lines)  # The oldest first. Outside the picture all is zero.
            for y in range(max(job.top - REACH, 0), job.bottom + REACH):
                rows = rows[1:] + rows[:1]
                if y < job.height:
                    read(lines, ref, dist, job, y, first, count)
                    if job.settings[_HALVES] >= 0 and job.top <= y < job.bottom:
                        _halve(lines, job, y, left, left - first, width)
                    _to_xyb(lines, simd.moved(rows[-1], 4 * (first + REACH - left)), count, wanted)
                else:
                    for at in range(0, 6 * _PITCH, LANES):
                        simd.store(rows[-1], at, simd.spread(0, simd.FLOATS))
                for channel in range(3):
                    if y - REACH < job.top or not wanted[channel]:
                        continue
                    for which in range(2):
                        start = (2 * channel + which) * _PITCH
                        _blur_down(rows, start, simd.moved(maps, 8 * which * _PITCH), width + 2 * REACH)
                    centres = simd.moved(rows[REACH], 4 * (2 * channel * _PITCH + REACH))
                    _add_errors(maps, centres, width, simd.pointer(job.out + 48 * channel, simd.float64))

    return kernel


def build(samples: Samples) -> Any:
    stored = samples.stored

    @inlined
    def read(lines: Pointer, ref: Raster, dist: Raster, job: Job, y: int, first: int, count: int) -> None:
        read_rgb(lines, ref, dist, job, stored, y, first, count)
        _to_lms(lines, count, job)

    return _one_scale(read)


def build_smaller(samples: Samples) -> Any:
    @inlined
    def read(lines: Pointer, ref: Raster, dist: Raster, job: Job, y: int, first: int, count: int) -> None:
        _read_lms(lines, job, y, first, count)

    return _one_scale(read)


def ssimulacra2(frames: Frames) -> np.ndarray:
    """The weighted sum of the errors' norms, `[N, 1]`."""
    (ref, dist), chroma = frames.planes(LEAST_SIDE), frames.chroma_planes()
    parts = [
        _weighted_errors(ref[some], dist[some], [plane[some] for plane in chroma], frames)
        for some in few_frames_at_a_time(frames)
    ]
    return np.concatenate(parts)[:, None]


def _weighted_errors(
    ref: np.ndarray, dist: np.ndarray, others: list[np.ndarray], frames: Frames
) -> np.ndarray:
    shapes, kernel, means = scale_shapes(*ref.shape[1:]), kernel_for(build, ref), []
    knee, offset = GAMMAS[frames.options["transfer"]]
    black = offset / (1 + offset)
    opsins = opsin_matrices(frames.options).flat
    settings = *colour_settings(frames, black), *opsins, black + knee * (1 - black), black
    weights, wanted = norm_weights(len(shapes)), weighty_channels(len(shapes))
    for (height, width), smaller, channels in zip(shapes, [*shapes[1:], None], wanted, strict=True):
        halves = _room(frames, len(ref), *smaller) if smaller else []
        bands = run_in_bands(
            kernel, ref, dist, frames.threads, rows=height, grain=2, results=18, scratch_bytes=4 * _FLOATS,
            settings=(*settings, len(others) if halves else -1, *channels), others=[*others, *halves],
        )  # fmt: skip
        means.append(bands.sum(0).reshape(-1, 3, 2, 3) / (height * width))
        if halves:
            kernel, ref, dist, others = kernel_for(build_smaller, halves[0]), halves[0], halves[3], halves
    return (np.stack(means, 1) ** [[1], [0.25]] * weights).sum((1, 2, 3, 4))


def _room(frames: Frames, count: int, height: int, width: int) -> list[np.ndarray]:
    """Six planes of a smaller scale. Each thread keeps its own, since fresh pages are slow."""
    key = f"{threading.get_ident()} {width}x{height}"
    if len(frames.state.get(key, ())) < count:
        frames.state[key] = np.empty((count, 6, height, pitch_for(width)), np.float32)
    return list(frames.state[key][:count, :, :, :width].swapaxes(0, 1))
