"""Calling a compiled kernel on a batch, shared out between threads."""

import ctypes
import functools
import itertools
import math
import os
import struct
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpuqa_kernels.cpu.native.cache import NativeFunction, native_function
from gpuqa_kernels.cpu.native.simd import Build

_PLANE, _JOB = struct.Struct("3q"), struct.Struct("9q")
_CACHE_LINE = 64
_VARIANTS = {np.dtype(name): name for name in ("uint8", "uint16", "int32", "float32")}
_MOST_SHORT_PEAK = 1023
_PARTS_PER_THREAD = 4
_SAMPLES_WORTH_A_PART = 250_000
_SAMPLES_WORTH_A_THREAD = 1 << 17


class Part(NamedTuple):
    """Some rows of some frames. Parts with other rows of the same frames have another `band`."""

    band: int
    first_frame: int
    end_frame: int
    top: int
    bottom: int


def kernel_for(build: Build, planes: np.ndarray, peak: float = math.inf) -> NativeFunction:
    """Given the `peak`, uint16 gets 16-bit arithmetic where that holds it, which is faster."""
    variant = _VARIANTS[planes.dtype]
    return native_function(build, "uint10" if variant == "uint16" and peak <= _MOST_SHORT_PEAK else variant)


def run_in_bands(
    kernel: NativeFunction, ref: np.ndarray, dist: np.ndarray, threads: int,
    *, rows: int, grain: int, results: int, settings: Sequence[float] | np.ndarray = (),
    scratch_bytes: int = 1 << 16, others: Sequence[np.ndarray] = (),
) -> np.ndarray:  # fmt: skip
    """Run a kernel, and return the `results` 64-bit words of each band of each frame, typed as float64."""
    parts = share_out(ref.shape, rows, grain, threads)
    out = np.zeros((parts[-1].band + 1, len(ref), results))
    run_kernel(kernel, ref, dist, out, parts, settings, scratch_bytes, threads, others)
    return out


def run_on_rows(
    kernel: NativeFunction, ref: np.ndarray, dist: np.ndarray, out: np.ndarray, threads: int,
    *, rows: int, grain: int = 1, settings: Sequence[float] | np.ndarray, scratch_bytes: int,
    others: Sequence[np.ndarray] = (),
) -> None:  # fmt: skip
    """Run a kernel that writes to its own rows of `out[frame]`."""
    parts = [Part(0, *part[1:]) for part in share_out(ref.shape, rows, grain, threads)]
    run_kernel(kernel, ref, dist, out[None], parts, settings, scratch_bytes, threads, others)


def pitch_for(width: int) -> int:
    """The length of a row that kernels write and read in whole vectors."""
    return (width // 32 + 2) * 32


def share_out(shape: tuple[int, ...], rows: int, grain: int, threads: int) -> list[Part]:
    """Divide `rows` of each frame of a batch between threads: by frames, or at multiples of `grain`."""
    frames, grains = shape[0], -(-rows // grain)
    if threads == 1:
        return [Part(0, 0, frames, 0, rows)]
    samples = frames * shape[1] * shape[2]
    # Several parts for each thread, so that one on a slow or busy core does not keep the others waiting.
    spare = min(threads * _PARTS_PER_THREAD, samples // _SAMPLES_WORTH_A_PART)
    count = max(spare, min(threads, samples // _SAMPLES_WORTH_A_THREAD))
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
    settings: Sequence[float] | np.ndarray,
    scratch_bytes: int,
    threads: int,
    others: Sequence[np.ndarray] = (),
) -> None:
    """Run `kernel` on each part of `[N, H, W]` planes, with its results going to `out[band, frame]`."""
    planes = [
        own if own.strides[2] == own.itemsize else np.ascontiguousarray(own) for own in (ref, dist, *others)
    ]
    of_ref, of_dist, *more = [_PLANE.pack(address_of(own), *own.strides[:2]) for own in planes]
    packed, waiting = np.asarray(settings, np.float64).tobytes(), iter(parts)

    def work() -> None:
        for band, *extent in waiting:
            results = address_of(out) + band * out.strides[0], out.strides[1]
            job = _JOB.pack(*results, _scratch.address(scratch_bytes), *ref.shape[1:], *extent)
            kernel(b"".join([of_ref, of_dist, job, *more]), packed)

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(parts)) - 1)]
    work()
    for helper in helpers:
        helper.result()


def address_of(array: np.ndarray) -> int:
    """As PyArray_DATA in NumPy's C API. `array.ctypes.data` would take half of a launch's time."""
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that begins at a cache line, so that no vector of it straddles two."""
    memory = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, memory, -address_of(memory) % _CACHE_LINE)
    copy[...] = array
    return copy


class _Scratch(threading.local):
    """Each thread's working memory, which stays in its core's cache from call to call."""

    _size = -1

    def address(self, size: int) -> int:
        if size > self._size:
            self._memory, self._size = aligned(np.zeros(size, np.uint8)), size
            self._address = address_of(self._memory)
        return self._address


_scratch = _Scratch()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork. It starts them only as needed."""
    return ThreadPoolExecutor(os.cpu_count(), "gpuqa-kernel")
