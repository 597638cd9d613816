"""Scoring frames that are already in tensors."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gpuqa.core import GpuqaError
from gpuqa.metrics import MetricSet, Scores
from gpuqa.video import FrameBatch


def score_batches(
    ref_batches: Iterable[FrameBatch],
    dist_batches: Iterable[FrameBatch],
    metrics: Iterable[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> Scores:
    """Each column's score for each frame. The two sides have one length, and any batch sizes."""
    pairs = _in_step(iter(ref_batches), iter(dist_batches))
    first = next(pairs, None)
    if first is None:
        raise GpuqaError("there are no frames to score; give at least one batch")
    how: dict[str, Any] = {"backend": backend, "threads": threads, "options": options}
    with MetricSet(metrics, device=str(first[0].device), **how) as core:
        for ref, dist in itertools.chain([first], pairs):
            core.update(ref, dist, copy=False)
        return core.finish()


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
        of_ref, of_dist = (
            done + len(rest or ()) + sum(map(len, more)) for rest, more in ((ref, refs), (dist, dists))
        )
        raise GpuqaError(
            f"there are {of_dist} distorted frames and {of_ref} reference frames; give as many of each"
        )
