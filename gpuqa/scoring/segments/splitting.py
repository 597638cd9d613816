"""Whether a comparison is scored in segments, and by how many workers."""

from typing import Any, NamedTuple

from gpuqa.core import Message, StrPath, core_count
from gpuqa.metrics import MetricSet
from gpuqa.scoring.request import Request
from gpuqa.video import Pairing, unsplit

_THREADS_FOR_A_WORKER = 2
_LEAST_THREADS = 6  # One pass keeps fewer cores than this busy.
_SAMPLES_FOR_A_WORKER = 500 * 2 * 1920 * 1080  # Less is decoded before another worker has paid for its start.


class Splitting(NamedTuple):
    jobs: int | None = None
    scheduler: Any = None
    resume: StrPath | None = None

    def chosen_for(self, request: Request, pairs: Pairing) -> "Splitting | None":
        """With the number of local workers filled in. None if one pass is best."""
        if self.scheduler is not None:
            return self
        jobs = self.jobs or _useful_jobs(pairs, request.threads or core_count())
        return self._replace(jobs=jobs) if jobs > 1 or self.resume else None


def _useful_jobs(pairs: Pairing, threads: int) -> int:
    if threads < _LEAST_THREADS or any(video.is_pipe or video.is_pictures for video in pairs.videos):
        return 1
    reference, options = pairs.reference, pairs.options
    frames = (
        pairs.expected_frames
        or ((reference.stated_seconds or 0) * reference.fps - options.start) / options.every
    )
    samples = frames * len(pairs.videos) * reference.format.width * reference.format.height
    jobs = min(threads // _THREADS_FOR_A_WORKER, int(samples // _SAMPLES_FOR_A_WORKER))
    return jobs if jobs >= _LEAST_THREADS // _THREADS_FOR_A_WORKER else 1


def why_one_pass(pairs: Pairing, core: MetricSet) -> Message | None:
    """What is known before the files have been indexed."""
    for name in core.streams:
        return unsplit(None, f"{name} keeps its own state from frame to frame").message
    for video in pairs.videos:
        if why := "is read with --allow-damaged" if pairs.options.allow_damaged else video.why_unsplittable:
            return unsplit(video.path, why).message
    return None
