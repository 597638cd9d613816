"""Rows of working memory, further planes, and the mirrored edges that VMAF's filters share."""

from typing import Any

from gpuqa_kernels.cpu.native import simd
from gpuqa_kernels.cpu.native.simd import LANES, Job, Lanes, Pointer, Raster, inlined


@inlined
def cleared(job: Job, count: int) -> Pointer:
    """The job's scratch as `count` float zeros. Leftovers could be NaNs, or slow subnormals."""
    scratch = simd.pointer(job.scratch, simd.float32)
    for at in range(0, count, LANES):
        simd.store(scratch, at, simd.spread(0, simd.FLOATS))
    return scratch


@inlined
def other_plane(job: Job, index: int, sample_type: Any) -> Raster:
    """One of the launcher's `others`."""
    origin = job.others[3 * index] + job.frame * job.others[3 * index + 1]
    return Raster(simd.pointer(origin, sample_type), job.others[3 * index + 2])


@inlined
def mirrored(index: int, size: int) -> int:
    """Without repeating the edge. Any index gives one inside, for the sake of taps that are zero."""
    return max(min(abs(index), 2 * size - 2 - abs(index)), 0)


@inlined
def mirror_ends(line: Pointer, width: int, reach: int) -> None:
    for step in range(1, reach + 1):
        line[-step], line[width - 1 + step] = line[step], line[width - 1 - step]


@inlined
def rounded(values: Lanes) -> Lanes:
    """With halves going up."""
    return simd.floor(values + 0.5)
