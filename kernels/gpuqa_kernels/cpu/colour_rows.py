"""Pieces of rows as R'G'B', for the colour metrics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuqa_kernels.cpu.lines import cleared, other_plane
from gpuqa_kernels.cpu.maths import power
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import LANES, Build, Job, Lanes, Pointer, Raster, Samples, inlined
from gpuqa_kernels.frames import Frames
from gpuqa_kernels.perceptual.colour import GAMMA_EXPONENT, GAMMA_SLOPE, rgb_conversion

SPAN = 256  # Samples in hand: six lines of them hold the reference's three channels, then the other's.
OWN_SETTINGS = 14  # Where a kernel's settings start, after those of `colour_settings`.


def colour_settings(frames: Frames, black: float = 0) -> tuple[float, ...]:
    """For R'G'B' that runs from `black` to 1."""
    conversion = rgb_conversion(frames.options, frames.peak)
    matrix = np.reshape(conversion[3:], (3, 3)) * (1 - black)
    zeros = conversion[:3] - np.linalg.solve(matrix, [black] * 3)
    return *frames.options["subsampling"], *zeros, *matrix.flat


@inlined
def triple(settings: Pointer, at: int) -> Any:
    return simd.float32(settings[at]), simd.float32(settings[at + 1]), simd.float32(settings[at + 2])


@inlined
def matrix_at(settings: Pointer, at: int) -> Any:
    return triple(settings, at), triple(settings, at + 3), triple(settings, at + 6)


@inlined
def dot(weights: Any, colour: Lanes) -> Lanes:
    return colour[0] * weights[0] + colour[1] * weights[1] + colour[2] * weights[2]


@inlined
def mixed(matrix: Any, colour: Lanes) -> Lanes:
    return dot(matrix[0], colour), dot(matrix[1], colour), dot(matrix[2], colour)


@inlined
def load_colour(lines: Pointer, at: int) -> Lanes:
    floats = simd.FLOATS
    return (
        simd.load(lines, at, floats),
        simd.load(lines, at + SPAN, floats),
        simd.load(lines, at + 2 * SPAN, floats),
    )


@inlined
def store_colour(lines: Pointer, at: int, colour: Lanes) -> None:
    simd.store(lines, at, colour[0])
    simd.store(lines, at + SPAN, colour[1])
    simd.store(lines, at + 2 * SPAN, colour[2])


@inlined
def clipped(values: Lanes) -> Lanes:
    return simd.minimum(simd.maximum(values, 1e-10), 1)  # A floor of zero would take two instructions.


@inlined
def from_gamma(values: Lanes, knee: float, offset: float) -> Lanes:
    curved = power((simd.maximum(values, knee) + offset) * (1 / (1 + offset)), GAMMA_EXPONENT)
    return simd.where(values > knee, curved, values * (1 / GAMMA_SLOPE))


@inlined
def _chroma(row: Pointer, x: int, shift: int, width: int) -> Lanes:
    """The sample under each luma sample from `x` on, which is a multiple of four."""
    values = simd.load_first(row, x >> shift, simd.FOUR_FLOATS, ((width - 1) >> shift) + 1 - (x >> shift))
    if shift > 0:
        values = simd.doubled(values)
    return simd.doubled(values) if shift > 1 else values


@inlined
def read_rgb(
    lines: Pointer, ref: Raster, dist: Raster, job: Job, stored: Any, y: int, first: int, count: int
) -> None:
    """Fill the six lines with `count` samples of a row, unclipped."""
    across, down = int(job.settings[0]), int(job.settings[1])
    zeros, matrix = triple(job.settings, 2), matrix_at(job.settings, 5)
    for side in range(2):
        luma, u, v = (
            dist if side else ref,
            other_plane(job, 2 * side, stored),
            other_plane(job, 2 * side + 1, stored),
        )
        for x in range(first, first + count, 4 * LANES):
            simd.prefetch(simd.row(luma, y + 2), x)
            simd.prefetch(simd.row(u, (y + 2) >> down), x >> across)
            simd.prefetch(simd.row(v, (y + 2) >> down), x >> across)
            samples = (
                simd.load_first(simd.row(luma, y), x, simd.FOUR_FLOATS, job.width - x) - zeros[0],
                _chroma(simd.row(u, y >> down), x, across, job.width) - zeros[1],
                _chroma(simd.row(v, y >> down), x, across, job.width) - zeros[2],
            )
            at = 3 * SPAN * side + x - first
            if matrix[0][0] == 0:  # The planes are G, B and R.
                gain = matrix[1][0]
                store_colour(lines, at, (samples[2] * gain, samples[0] * gain, samples[1] * gain))
            else:
                grey = samples[0] * matrix[0][0]
                red, blue = grey + samples[2] * matrix[0][2], grey + samples[1] * matrix[2][1]
                green = grey + samples[1] * matrix[1][1] + samples[2] * matrix[1][2]
                store_colour(lines, at, (red, green, blue))


def summing_distances(samples: Samples, convert: Any, settings: int, distance: Any) -> Any:
    """The kernel of a metric. `distance` takes two colours.

    `convert` changes three lines in place, by that many `settings`, which each video has of its own.
    """
    stored = samples.stored

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        lines, out = cleared(job, 6 * SPAN), simd.pointer(job.out, simd.float64)
        for y in range(job.top, job.bottom):
            for first in range(0, job.width, SPAN):
                count, total = min(SPAN, job.width - first), simd.spread(0, simd.FLOATS)
                read_rgb(lines, ref, dist, job, stored, y, first, count)
                for side in range(2):
                    own = simd.moved(job.settings, 8 * (OWN_SETTINGS + side * settings))
                    convert(simd.moved(lines, 12 * SPAN * side), count, own)
                for at in range(0, count, LANES):
                    apart = distance(load_colour(lines, at), load_colour(lines, 3 * SPAN + at))
                    total += simd.keep_first(apart, count - at)
                out[0] += simd.total(total)

    return kernel


def mean_distance(build: Build, frames: Frames, settings: Sequence[float] = ()) -> np.ndarray:
    ref, dist = frames.planes()
    bands = run_in_bands(
        kernel_for(build, ref), ref, dist, frames.threads, rows=ref.shape[1], grain=1, results=1,
        settings=(*colour_settings(frames), *settings), others=frames.chroma_planes(),
    )  # fmt: skip
    return bands.sum(0) / (ref.shape[1] * ref.shape[2])
