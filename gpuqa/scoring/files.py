"""Scoring video files."""

import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from gpuqa.core.errors import GpuqaError, about, unknown_name
from gpuqa.core.machine import core_count
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Metric, Setup
from gpuqa.metrics.runtime.choice import candidate_backends
from gpuqa.metrics.runtime.plan import Plan, make_plan
from gpuqa.scoring.engine import BatchLimit, Engine
from gpuqa.scoring.pooling import summarise
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video.devices.batches import default_batch_size
from gpuqa.video.devices.choice import is_gpu_running, made_current, may_use_gpu, resolve_device
from gpuqa.video.limits import check_batch_size, check_threads
from gpuqa.video.pairing.distorted import DistortedInput
from gpuqa.video.pairing.inputs import Pairing, Source, Step
from gpuqa.video.pairing.options import PairingOptions

if TYPE_CHECKING:
    import torch

    from gpuqa.video.reading.nvdec import Nvdec

DEFAULT_METRICS = ("psnr", "ssim")
_GPU_START_SECONDS = 3  # Loading torch alone takes 2 to 4.


def compare(
    ref: Source,
    dist: Source | Sequence[Source] | None = None,
    metrics: str | Iterable[str] = DEFAULT_METRICS,
    *,
    metric_options: Mapping[str, Mapping[str, Any]] | None = None,
    planes: str = "yuv",
    device: "str | torch.device" = "auto",
    backend: str = "auto",
    batch_size: int | None = None,
    threads: int | None = None,
    nvdec: bool = False,
    progress: bool = False,
    **pairing: Any,
) -> Comparison:
    """Score one or more distorted videos against a reference, which is decoded once.

    The keywords are the flags of `gpuqa compare`; `pairing` takes the fields of `PairingOptions`, such as
    `offset="auto"`. `metric_options` is by metric, as in `{"vmaf": {"model": "neg"}}`. Bad input raises
    `GpuqaError`, and whatever was converted or looks wrong is in each result's `notes`. One video is enough
    for metrics that need no reference.
    """
    chosen, options = find_metrics(metrics), check_pairing(pairing)
    names = [metric.name for metric in chosen]
    check_threads(threads)
    if dist is None and (needy := [metric.name for metric in chosen if metric.needs_reference]):
        raise GpuqaError(f"{ref}: {needy[0]} compares two videos; name the reference, then the distorted one")
    distorted = [dist] if isinstance(dist, str | os.PathLike) or callable(dist) else dist
    with ExitStack() as stack:
        decoder = _nvdec_on(device) if nvdec else None
        pairs = stack.enter_context(
            Pairing(
                ref, None if distorted is None else list(distorted), options, threads=threads, nvdec=decoder
            )
        )
        setups = (_setup(pairs, each, planes, backend) for each in pairs.inputs)
        plans = [make_plan(names, setup, metric_options or {}) for setup in setups]
        if device == "auto" and not nvdec and _is_short(pairs, plans, threads):
            device = "cpu"
        pairs.start(max(plan.neighbours for plan in plans), head_start=may_use_gpu(device))
        device = stack.enter_context(made_current(device))  # Only now: decoders run while torch loads.
        limit = BatchLimit(_batch_size(pairs, device, batch_size), device)
        groups: dict[int, list[int]] = {}  # The inputs that meet each version of the reference.
        for index, each in enumerate(pairs.inputs):
            groups.setdefault(each.version, []).append(index)
        engines = {
            stack.enter_context(Engine([plans[at] for at in members], device, limit, threads)): members
            for members in groups.values()
        }
        for step in with_progress(pairs) if progress else pairs:
            for engine, members in engines.items():
                engine.add([step.pairs[at] for at in members])
        results = {
            at: _result(pairs.inputs[at], engine, place, limit)
            for engine, members in engines.items()
            for place, at in enumerate(members)
        }
        first = next(iter(engines)).tracks[0]
        return Comparison(
            reference_path=pairs.reference.path,
            reference_format=pairs.reference.format,
            reference_fps=pairs.reference.fps,
            results=[results[at] for at in sorted(results)],
            columns=max((plan.columns for plan in plans), key=len),
            device=device,
            backends=first.backends,
            settings=first.settings,
            pairing=options,
            is_one_video=dist is None,
        )


def check_scoring(
    names: Iterable[str], setup: Setup, options: Mapping[str, Mapping[str, Any]], device: str | None = None
) -> Plan:
    """Refuse now what `compare` would refuse of these metrics on such video, and on that device."""
    if device:
        check_backend(setup.backend, device)
    return make_plan(names, setup, options)


def check_backend(backend: str, device: str) -> None:
    candidate_backends(backend, device)


def find_metrics(names: str | Iterable[str]) -> list[Metric]:
    """The metrics in a list of names, or in one text with commas, each once."""
    listed = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not any(listed):
        raise GpuqaError("no metric is named; give one or more, such as psnr,ssim")
    return [METRICS.get(name) for name in dict.fromkeys(listed) if name]


def check_pairing(given: Mapping[str, Any]) -> PairingOptions:
    known = [field.name for field in fields(PairingOptions)]
    for name in given:
        if name not in known:
            raise unknown_name("option", name, known)
    return PairingOptions(**given)


def _nvdec_on(device: "str | torch.device") -> "Nvdec":
    from gpuqa.video.reading.nvdec import Nvdec

    return Nvdec(resolve_device(device))


def _setup(pairs: Pairing, each: DistortedInput, planes: str, backend: str) -> Setup:
    colour = each.match.reference.colour_of(pairs.reference.colour)
    return Setup(each.match.format, colour, pairs.reference.fps, planes, backend, each.match.encoded)


def _is_short(pairs: Pairing, plans: Sequence[Plan], threads: int | None) -> bool:
    """Whether the CPU would be done before a GPU had started. Decoding takes the same time for either."""
    seconds = (pairs.expected_frames or math.inf) * sum(plan.cpu_seconds for plan in plans)
    return seconds / (threads or core_count()) < _GPU_START_SECONDS and not is_gpu_running()


def _batch_size(pairs: Pairing, device: str, given: int | None) -> int:
    largest = max((each.match.format for each in pairs.inputs), key=lambda one: one.frame_bytes)
    inputs = len(pairs.inputs) + len({each.version for each in pairs.inputs})
    if given is None:
        return default_batch_size(largest, device, inputs)
    check_batch_size(given, largest, inputs)
    return given


def with_progress(pairs: Pairing) -> Iterator[Step]:
    from tqdm import tqdm

    with tqdm(total=pairs.expected_frames, unit=" frames", leave=False, file=sys.stderr) as bar:
        for step in pairs:
            yield step
            bar.update(any(pair and pair.scored for pair in step.pairs))


def _result(scored: DistortedInput, engine: Engine, place: int, limit: BatchLimit) -> Result:
    video = scored.video
    pixels = video.stored_format.width * video.stored_format.height
    with about(video.path):
        numbers, scores = engine.finish(place)
    return Result(
        path=video.path,
        format=video.format,
        scored_format=scored.match.format,
        codec=video.codec,
        fps=video.fps,
        bitrate_kbps=video.bitrate_kbps,
        offset=scored.offset,
        notes=[*scored.notes, *engine.tracks[place].notes, *limit.notes],
        summary=summarise(*scores),
        per_frame={"frame": numbers, **scores.per_frame},
        frame_types=video.frame_types,
        packet_bytes=video.packet_bytes,
        bits_per_pixel=video.bitrate_kbps * 1000 / float(video.fps) / pixels if video.is_still else None,
    )
