"""Scoring video files."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuqa.core import (
    GpuError,
    GpuqaError,
    Message,
    StrPath,
    check_jobs,
    core_count,
    gpu_failure,
    unknown_name,
)
from gpuqa.devices import DeviceChoice, is_gpu_running, made_current, may_use_gpu
from gpuqa.metrics import MetricSet, find_metrics
from gpuqa.scoring.gathering import comparison_of
from gpuqa.scoring.request import Outcome, Request
from gpuqa.scoring.results import Comparison
from gpuqa.scoring.segments.splitting import Splitting, why_one_pass
from gpuqa.video import (
    PAIRING_FIELDS,
    Pairing,
    PairingOptions,
    Source,
    Step,
    check_threads,
    expand_pattern,
    is_pipe,
    naming_keywords,
)

if TYPE_CHECKING:
    import torch

DEFAULT_METRICS = ("psnr", "ssim")

_GPU_START_SECONDS = 3  # Loading torch alone takes 2 to 4.


@naming_keywords()
def compare(
    ref: Source | Sequence[Source],
    dist: Source | Sequence[Source] | None = None,
    metrics: str | Iterable[str] = DEFAULT_METRICS,
    *,
    metric_options: Mapping[str, Mapping[str, Any]] | None = None,
    planes: str = "yuv",
    device: "str | torch.device | DeviceChoice" = "auto",
    backend: str = "auto",
    batch_size: int | None = None,
    threads: int | None = None,
    nvdec: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    resume: StrPath | None = None,
    progress: bool = False,
    **pairing: Any,
) -> Comparison:
    """Score one or more distorted videos against a reference, which is decoded once.

    `ref` and `dist` are paths or patterns. One video is enough for metrics that need no reference. `metrics`
    are names, as a list or with commas. `metric_options` is by metric, as in `{"vmaf": {"model": "neg"}}`.
    `planes="y"` leaves chroma out. `device`, `backend`, `batch_size`, `threads` and `nvdec` say where and how
    the work is done, and `progress` shows a bar. `jobs`, `scheduler` and `resume` score a long video in
    segments, and `jobs=1` keeps it in this process. Every other keyword is an input option of
    `gpuqa compare`, such as `offset="auto"` or `pix_fmt="yuv420p10le"`.

    Bad input raises `GpuqaError`, and whatever was converted or assumed is in each result's `notes`.
    """
    chosen, options = find_metrics(metrics), check_pairing(pairing)
    check_threads(threads)
    check_jobs(jobs, scheduler)
    given = [dist] if isinstance(dist, str | os.PathLike) or callable(dist) else dist
    first = [ref] if isinstance(ref, str | os.PathLike) or callable(ref) else ref
    needy = [metric.name for metric in chosen if metric.needs_reference]
    if not first or (len(first) > 1 and (given is not None or needy)):
        raise GpuqaError("give one reference; a list is only for metrics that need none, and stands alone")
    ref, *others = (path for source in (*first, *(given or ())) for path in _expanded(source))
    distorted = None if given is None and not others else others
    if needy and distorted is None:
        raise GpuqaError(f"{ref}: {needy[0]} compares two videos; name the reference, then the distorted one")
    devices = device if isinstance(device, DeviceChoice) else DeviceChoice(device)
    names = [metric.name for metric in chosen]
    request = Request(names, metric_options or {}, options, planes, backend, batch_size, threads, nvdec)
    comparer = _Comparer(request, devices, Splitting(jobs, scheduler, resume), progress)
    if not needy and given is None and others:  # A list or a pattern names no reference.
        alone = [comparer.compare(video, None) for video in (ref, *others)]
        return replace(
            alone[0],
            results=[found.results[0] for found in alone],
            segments=sum(found.segments for found in alone),
            reused_segments=sum(found.reused_segments for found in alone),
        )
    return comparer.compare(ref, distorted)


class _Comparer(NamedTuple):
    request: Request
    devices: DeviceChoice
    splitting: Splitting
    progress: bool

    def compare(self, ref: Source, distorted: Sequence[Source] | None) -> Comparison:
        """If a GPU that `auto` chose fails, start again on the next device, unless an input is a pipe."""
        not_split = None
        while True:
            try:
                return self._attempt(ref, distorted, not_split)
            except Exception as error:
                if isinstance(error, GpuqaError) and error.message.code == "not_split":
                    not_split = error.message
                    continue
                if not (why := gpu_failure(error)):
                    raise
                paths = (os.fspath(source) for source in (ref, *(distorted or ())) if not callable(source))
                if not any(map(is_pipe, paths)) and self.devices.give_up(error):
                    continue
                if isinstance(error, GpuqaError):
                    raise
                raise GpuError(f"the GPU failed ({why}); try another, or use --device cpu") from error

    def _attempt(
        self, ref: Source, distorted: Sequence[Source] | None, not_split: Message | None,
        transparent: Sequence[int] = (),
    ) -> Comparison:  # fmt: skip
        request, devices = self.request, self.devices
        with (
            request.open(ref, distorted, devices, transparent=transparent) as pairs,
            request.metric_set(pairs, devices) as core,
        ):
            is_for_cpu = (
                devices.name == "auto" and not pairs.nvdec and _is_short(pairs, core, request.threads)
            )
            are_files = not any(map(callable, (ref, *(distorted or ()))))
            splitting = self.splitting.chosen_for(request, pairs) if are_files else None
            if splitting and not (not_split := not_split or why_one_pass(pairs, core)):
                from gpuqa.scoring.segments.coordinator import score_in_segments

                device = "cpu" if is_for_cpu and splitting.scheduler is None else devices.name
                outcome = score_in_segments(request, pairs, core, splitting, device, self.progress)
            else:
                outcome = self._in_one_pass(pairs, core, is_for_cpu)
            found = comparison_of(pairs, request.pairing, core, outcome, [not_split] if not_split else [])
            pairs.check_unchanged()
        if not (pairs.found_transparency_late and any(metric.picture != "yuv" for metric in request.metrics)):
            return found
        # Blending every video that has an alpha plane would double the time for the many that are opaque.
        if pipe := next((video for video in pairs.videos if video.is_pipe), None):
            refusal = (
                "cannot be read again to blend transparency that began late; save it, or give --ignore-alpha"
            )
            raise pipe.refusal("pipe_read_twice", refusal)
        transparent = [at for at, video in enumerate(pairs.videos) if video.has_transparency]
        return self._attempt(ref, distorted, not_split, transparent)

    def _in_one_pass(self, pairs: Pairing, core: MetricSet, is_for_cpu: bool) -> Outcome:
        pairs.start(core.neighbours, head_start=not is_for_cpu and may_use_gpu(self.devices.name))
        # The decoders run while torch loads. NVDEC's frames cannot follow to another GPU.
        core.start("cpu" if is_for_cpu else None, may_move=not pairs.nvdec)
        with made_current(core.device):
            for step in with_progress(pairs) if self.progress else pairs:
                core.push(step.pairs)
        return Outcome.of(pairs, core)


def _is_short(pairs: Pairing, core: MetricSet, threads: int | None) -> bool:
    """Whether the CPU would be done before a GPU had started. Decoding takes the same time for either."""
    seconds = (pairs.expected_frames or math.inf) * core.cpu_seconds
    return seconds / (threads or core_count()) < _GPU_START_SECONDS and not is_gpu_running()


def _expanded(source: Source) -> Sequence[Source]:
    return [source] if callable(source) else expand_pattern(os.fspath(source))


def check_pairing(given: Mapping[str, Any]) -> PairingOptions:
    for name in given:
        if name not in PAIRING_FIELDS:
            raise unknown_name("option", name, PAIRING_FIELDS)
    return PairingOptions(**given)


def with_progress(pairs: Pairing) -> Iterator[Step]:
    from tqdm import tqdm

    with tqdm(total=pairs.expected_frames, unit=" frames", leave=False, file=sys.stderr) as bar:
        for step in pairs:
            yield step
            bar.update(any(pair and pair.scored for pair in step.pairs))
