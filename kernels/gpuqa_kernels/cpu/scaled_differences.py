"""`differences`, with the distorted plane scaled a band at a time, so that it never leaves the cache."""

from typing import Any

import numpy as np

from gpuqa_kernels.constants import DIFFERENCE_SUMS
from gpuqa_kernels.cpu.differences import ROWS, build as build_differences, differences, join_bands
from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.launch import kernel_for, run_in_bands
from gpuqa_kernels.cpu.native.simd import Job, Raster, Samples, inlined
from gpuqa_kernels.cpu.scale import prepared, scale_rows
from gpuqa_kernels.frames import Frames

_BAND_ROWS = 96


def build(samples: Samples) -> Any:
    add_differences, stored = build_differences(samples), samples.stored
    sample_bytes = stored.bitwidth // 8

    @inlined
    def kernel(ref: Raster, dist: Raster, job: Job) -> None:
        """The settings are those of scaling, and then the distorted plane's width."""
        row_bytes, width, top = int(job.settings[0]) * sample_bytes, int(job.settings[10]), job.top
        while top < job.bottom:
            bottom, band = min(top + _BAND_ROWS, job.bottom), job.scratch - top * row_bytes
            spare = job.scratch + _BAND_ROWS * row_bytes
            scale_rows(
                dist, ref, Job(0, width, top, bottom, band, spare, job.settings, job.frame, job.others)
            )
            own = Job(job.height, job.width, top, bottom, job.out, 0, job.settings, job.frame, job.others)
            add_differences(ref, Raster(simd.pointer(band, stored), row_bytes), own)
            top = bottom

    return kernel


def scaled_differences(frames: Frames) -> np.ndarray:
    (ref, _), (dist, _) = (Frames(side, side, frames.peak).planes() for side in (frames.ref, frames.dist))
    if ref.shape[1:] == dist.shape[1:] or (len(ref), ref.dtype) != (len(dist), dist.dtype):
        return differences(frames)  # Which refuses planes that are not alike.
    settings, tables, scratch_bytes = prepared(dist.shape[1:], frames.peak, (("shape", ref.shape[1:]),))
    bands = run_in_bands(
        kernel_for(build, ref, frames.peak), ref, dist, frames.threads,
        rows=ref.shape[1], grain=ROWS, results=DIFFERENCE_SUMS, settings=settings, others=tables,
        scratch_bytes=_BAND_ROWS * int(settings[0]) * ref.itemsize + scratch_bytes,
    )  # fmt: skip
    return join_bands(bands)
