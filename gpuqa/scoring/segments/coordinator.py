"""Cutting a comparison into segments, handing them out, and joining what comes back."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path

from gpuqa.core import PIPELINE_VERSION, GpuqaError, Message, __version__, core_count
from gpuqa.devices import may_use_gpu
from gpuqa.jobs import Failure, KnownFile, gpu_slots, open_executor, pickled_plugin, start_fork_server
from gpuqa.metrics import MetricSet
from gpuqa.scoring.digests import ScoringSettings, digest_of, fingerprint
from gpuqa.scoring.request import Outcome, Request, Scored
from gpuqa.scoring.segments.splitting import Splitting
from gpuqa.scoring.segments.store import open_store
from gpuqa.scoring.segments.task import ScoredSegment, SegmentTask
from gpuqa.video import Outline, Pairing, unsplit

# Each segment decodes about a hundred frames that it does not score. A long one is much to lose in a crash.
_USUAL_LEAST_FRAMES, _LEAST_FRAMES, _MOST_FRAMES = 1024, 16, 8192
_SEGMENTS_TO_RESUME = 4  # For each worker, in a short video.


def score_in_segments(
    request: Request, pairs: Pairing, core: MetricSet, splitting: Splitting, device: str, progress: bool
) -> Outcome:
    """`pairs` is used up, and has its notes and bitrates afterwards. `core` is not started.

    An error with the code `not_split` means that one pass has to do the work.
    """
    is_local = splitting.scheduler is None
    preload = [*["gpuqa.scoring.segments.gpu_imports"] * may_use_gpu(device), SegmentTask.__module__]

    if is_local:
        start_fork_server(preload)  # First, so that it loads those while the files are indexed.
    with ExitStack() as stack:
        key, store = splitting.resume and _key(request, pairs, device), None
        if splitting.resume and key:
            store = stack.enter_context(open_store(Path(splitting.resume), key, core.columns))
        outline, done = _outline(pairs, core), store.finished() if store else []
        reused, gaps = len(done), _gaps(outline.frames, [segment.frames for segment in done])
        if gaps:
            jobs = splitting.jobs
            if jobs and device == "auto":  # A worker on the CPU would hold up those on GPUs.
                jobs = min(jobs, len(gpu_slots(device)) or jobs)
            executor = stack.enter_context(open_executor(splitting.scheduler, device, preload, jobs))
            spans = list(_cut(outline, gaps, executor.workers, bool(store)))
            if len(spans) == 1 and is_local and not store:
                raise unsplit(None, "the video has too few frames or key frames to split")
            threads = max(1, (request.threads or core_count()) // min(executor.workers, len(spans)))
            own = request._replace(threads=threads if is_local else request.threads or 1)
            results = stack.enter_context(closing(executor.run(_tasks(own, pairs, outline, spans, is_local))))
            for segment in _shown(
                (_checked(result, pairs) for some in results for _, result in some), outline, done, progress
            ):
                done.append(segment)
                if store:
                    store.add(segment)
    done.sort(key=lambda segment: segment.frames.start)
    if any(before.joins[1] != after.joins[0] for before, after in itertools.pairwise(done)):
        raise unsplit(None, "the video gives other pictures after a seek")
    return _joined(done, pairs, core)._replace(segments=len(done), reused_segments=reused)


def _key(request: Request, pairs: Pairing, device: str) -> str:
    """A raw file's name says how it is read."""
    settings = ScoringSettings.of(request.metrics, request._asdict() | asdict(request.pairing))
    inputs = [(Path(video.path).name, fingerprint(video.path)) for video in pairs.videos]
    return digest_of((__version__, PIPELINE_VERSION, settings.text, device, inputs))


def _gaps(frames: range, finished: Sequence[range]) -> list[range]:
    edges = [frames.start, *(edge for span in finished for edge in (span.start, span.stop)), frames.stop]
    return [gap for gap in map(range, edges[::2], edges[1::2]) if gap]


def _cut(outline: Outline, gaps: Sequence[range], workers: int, is_resumable: bool) -> Iterator[range]:
    """Segments get shorter towards the end, so that the workers finish together."""
    left, shares = sum(map(len, gaps)), workers * (_SEGMENTS_TO_RESUME if is_resumable else 1)
    least = max(_LEAST_FRAMES, -(-left // (shares * -(-left // (shares * _USUAL_LEAST_FRAMES)))))
    for gap in gaps:
        start = gap.start
        while start < gap.stop:
            length = min(max(left // (2 * workers), least), _MOST_FRAMES)
            stop = (
                outline.cut_after(start, length, gap.stop - least // 2)
                if gap.stop - start > 1.5 * length
                else None
            )
            yield (span := range(start, stop or gap.stop))
            start, left = span.stop, left - len(span)


def _tasks(
    request: Request, pairs: Pairing, outline: Outline, spans: Iterable[range], is_local: bool
) -> Iterator[SegmentTask]:
    paths = [Path(video.path) if is_local else Path(video.path).absolute() for video in pairs.videos]
    files = [] if is_local else [*map(KnownFile.of, paths)]
    names = [video.path if is_local else str(path) for video, path in zip(pairs.videos, paths, strict=True)]
    plugins = {metric.name: pickled_plugin(metric) for metric in request.metrics}
    matches = [video.match for video in pairs.inputs]
    return (SegmentTask(request, names, files, plugins, matches, outline.segment(span)) for span in spans)


def _outline(pairs: Pairing, core: MetricSet) -> Outline:
    try:
        return Outline(pairs, core.neighbours)
    except GpuqaError as error:
        raise _left_to_one_pass(error.message) from None


def _checked(result: ScoredSegment | Failure, pairs: Pairing) -> ScoredSegment:
    pairs.check_unchanged()
    if isinstance(result, Failure):
        raise GpuqaError(result.message) if result.fatal else _left_to_one_pass(result.message)
    return result


def _left_to_one_pass(fault: Message) -> GpuqaError:
    """Only one pass can tell a fault in a video from one of seeking, and find the first."""
    if fault.code == "not_split":
        return GpuqaError(fault)
    return unsplit(None, Message("segment_failed", None, "scoring in segments failed ({cause})", cause=fault))


def _shown(
    segments: Iterable[ScoredSegment], outline: Outline, done: Sequence[ScoredSegment], progress: bool
) -> Iterator[ScoredSegment]:
    from tqdm import tqdm

    total, initial = outline.scored_in(outline.frames), sum(outline.scored_in(own.frames) for own in done)
    how = {"unit": " frames", "leave": False, "file": sys.stderr, "disable": not progress, "smoothing": 0}
    with tqdm(total=total, initial=initial, **how) as bar:
        for segment in segments:
            yield segment
            bar.update(outline.scored_in(segment.frames))


def _joined(segments: Sequence[ScoredSegment], pairs: Pairing, core: MetricSet) -> Outcome:
    videos = []
    for index, video in enumerate(pairs.inputs):
        parts = [segment.outcome.videos[index] for segment in segments]
        video.alignment.slip = next(filter(None, (segment.slips[index] for segment in segments)), None)
        types = ""
        for segment, part in zip(segments, parts, strict=True):
            if part.frame_types:
                first = segment.first_frames[index]
                types = (
                    types[:first].ljust(first, "?")
                    + part.frame_types
                    + types[first + len(part.frame_types) :]
                )
        videos.append(
            Scored(
                core.merge([part.scores for part in parts], index),
                [note for part in parts for note in part.notes],
                types,
                "cpu" if any(part.decoded_on == "cpu" for part in parts) else "nvdec",
            )
        )
    outcomes = [segment.outcome for segment in segments]
    backends = {name: _each_once(own.backends[name] for own in outcomes) for name in outcomes[0].backends}
    return Outcome(videos, _each_once(own.device for own in outcomes), backends)


def _each_once(names: Iterable[str]) -> str:
    return "+".join(sorted(set(names)))
