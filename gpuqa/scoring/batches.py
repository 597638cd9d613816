"""Scoring frames that are already in tensors."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.runtime.metric_set import MetricSet
from gpuqa.scoring.engine import BatchLimit
from gpuqa.video.batch import FrameBatch
from gpuqa.video.limits import MAX_BATCH_FRAMES


def score_batches(
    ref_batches: Iterable[FrameBatch],
    dist_batches: Iterable[FrameBatch],
    metrics: Iterable[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> dict[str, np.ndarray]:
    """Each column's score for each frame. The two sides have one format and length, and any batch sizes."""
    pairs = _in_step(iter(ref_batches), iter(dist_batches))
    first = next(pairs, None)
    if first is None:
        raise GpuqaError("there are no frames to score; give at least one batch")
    ref, dist = first
    if ref.format != dist.format:
        raise GpuqaError(f"the distorted frames are {dist.format}, not {ref.format}; convert them first")
    colour = ref.colour.completed_by(dist.colour)
    with MetricSet(
        metrics,
        ref.format,
        device=ref.device,
        backend=backend,
        threads=threads,
        options=options,
        colour=colour,
    ) as scorer:
        limit = BatchLimit(MAX_BATCH_FRAMES, ref.device)
        for ref, dist in itertools.chain([first], pairs):
            limit.run(len(ref), lambda start, stop: scorer.update(ref[start:stop], dist[start:stop]))  # noqa: B023
        return scorer.finish()


def _in_step(
    refs: Iterator[FrameBatch], dists: Iterator[FrameBatch]
) -> Iterator[tuple[FrameBatch, FrameBatch]]:
    refs, dists, done = filter(len, refs), filter(len, dists), 0
    ref, dist = next(refs, None), next(dists, None)
    while ref and dist:
        count = min(len(ref), len(dist))
        yield ref[:count], dist[:count]
        done += count
        ref = ref[count:] or next(refs, None)
        dist = dist[count:] or next(dists, None)
    if ref or dist:
        ours, theirs = (
            done + len(rest or ()) + sum(map(len, more)) for rest, more in ((ref, refs), (dist, dists))
        )
        raise GpuqaError(
            f"there are {theirs} distorted frames and {ours} reference frames; give as many of each"
        )
