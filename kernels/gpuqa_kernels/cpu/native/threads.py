"""Calling a compiled kernel on a batch, shared out between threads."""

import functools
import itertools
import os
import struct
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpuqa_kernels.cpu.native.cache import NativeFunction

_CALL = struct.Struct("15q")
_SAMPLES_WORTH_A_THREAD = 1 << 17


class Part(NamedTuple):
    """Some rows of some frames. Parts with other rows of the same frames have another `band`."""

    band: int
    first_frame: int
    end_frame: int
    top: int
    bottom: int


def share_out(shape: tuple[int, ...], rows: int, grain: int, threads: int) -> list[Part]:
    """Divide `rows` of each frame of a batch between threads: by frames, or at multiples of `grain`."""
    frames, grains = shape[0], -(-rows // grain)
    count = min(threads, frames * shape[1] * shape[2] // _SAMPLES_WORTH_A_THREAD)
    if count <= 1:
        return [Part(0, 0, frames, 0, rows)]
    if frames % count == 0 or frames >= grains:
        return [Part(0, first, end, 0, rows) for first, end in _ranges(frames, count)]
    bands = enumerate(_ranges(grains, count))
    return [Part(band, 0, frames, first * grain, min(end * grain, rows)) for band, (first, end) in bands]


def _ranges(total: int, count: int) -> list[tuple[int, int]]:
    count = min(count, total)
    return list(itertools.pairwise(total * index // count for index in range(count + 1)))


def run_kernel(
    kernel: NativeFunction,
    ref: np.ndarray,
    dist: np.ndarray,
    out: np.ndarray,
    parts: Sequence[Part],
    settings: Sequence[float],
    scratch_bytes: int,
) -> None:
    """Run `kernel` on each part of `[N, H, W]` planes, with its results going to `out[band, frame]`."""
    ref, dist = _with_adjacent_samples(ref), _with_adjacent_samples(dist)
    packed_settings = struct.pack(f"{len(settings)}d", *settings)

    def run(part: Part) -> None:
        scratch = np.zeros(scratch_bytes + 64, np.uint8)
        planes = ref.ctypes.data, *ref.strides[:2], dist.ctypes.data, *dist.strides[:2]
        results = out.ctypes.data + part.band * out.strides[0], out.strides[1]
        extent = part.first_frame, part.end_frame, *ref.shape[1:], part.top, part.bottom
        kernel(_CALL.pack(*planes, *results, scratch.ctypes.data, *extent), packed_settings)

    others = [_pool(os.getpid()).submit(run, part) for part in parts[1:]]
    run(parts[0])
    for other in others:
        other.result()


def _with_adjacent_samples(planes: np.ndarray) -> np.ndarray:
    return planes if planes.strides[2] == planes.itemsize else np.ascontiguousarray(planes)


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork. It starts them only as needed."""
    return ThreadPoolExecutor(os.cpu_count(), "gpuqa-kernel")
