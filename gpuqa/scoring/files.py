"""Scoring video files."""

import math
import os
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from gpuqa.core.errors import GpuqaError, about, unknown_name
from gpuqa.core.machine import core_count
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Column, Metric, Setup
from gpuqa.metrics.runtime.choice import candidate_backends
from gpuqa.metrics.runtime.plan import Plan, make_plan
from gpuqa.scoring.engine import BatchLimit, Engine
from gpuqa.scoring.planning import columns_of, plan_input, rgb_pair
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
# Quick metrics get longer batches on the CPU, or Python would take a third of their time.
_CPU_BATCH_SECONDS, _MOST_CPU_FRAMES = 0.05, 32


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
        how = metric_options or {}, options.matrix, planes, backend
        by_input = [plan_input(pairs, each, chosen, *how) for each in pairs.inputs]
        plans = [plan for own in by_input for plan in own]
        if device == "auto" and not nvdec and _is_short(pairs, plans, threads):
            device = "cpu"
        pairs.start(max(plan.neighbours for plan in plans), head_start=may_use_gpu(device))
        device = stack.enter_context(made_current(device))  # Only now: decoders run while torch loads.
        limit = _batch_limit(pairs, plans, device, batch_size)
        engines = [
            (
                stack.enter_context(Engine(list(members.values()), device, limit, threads)),
                list(members),
                is_rgb,
            )
            for (_, is_rgb), members in _engine_groups(pairs, by_input).items()
        ]
        for step in with_progress(pairs) if progress else pairs:
            for engine, members, is_rgb in engines:
                engine.add([rgb_pair(step.pairs[at]) if is_rgb else step.pairs[at] for at in members])
        places = [
            [(engine, members.index(at)) for engine, members, _ in engines if at in members]
            for at in range(len(by_input))
        ]
        columns = [columns_of(own, chosen) for own in by_input]
        results = [_result(*each, limit) for each in zip(pairs.inputs, places, columns, strict=True)]
        first = [engine.tracks[place] for engine, place in places[0]]
        return Comparison(
            reference_path=pairs.reference.path,
            reference_format=pairs.reference.format,
            reference_fps=pairs.reference.fps,
            results=results,
            columns=max(columns, key=len),
            device=device,
            backends={name: used for track in first for name, used in track.backends.items()},
            settings={name: given for track in first for name, given in track.settings.items()},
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


def _engine_groups(
    pairs: Pairing, by_input: Sequence[Sequence[Plan]]
) -> dict[tuple[int, bool], dict[int, Plan]]:
    """The plans of the inputs that meet the same version of the reference, in YUV or in RGB."""
    groups: dict[tuple[int, bool], dict[int, Plan]] = {}
    for at, (each, plans) in enumerate(zip(pairs.inputs, by_input, strict=True)):
        for plan in plans:
            groups.setdefault((each.version, plan.setup.colour.rgb), {})[at] = plan
    return groups


def _is_short(pairs: Pairing, plans: Sequence[Plan], threads: int | None) -> bool:
    """Whether the CPU would be done before a GPU had started. Decoding takes the same time for either."""
    seconds = (pairs.expected_frames or math.inf) * sum(plan.cpu_seconds for plan in plans)
    return seconds / (threads or core_count()) < _GPU_START_SECONDS and not is_gpu_running()


def _batch_limit(pairs: Pairing, plans: Sequence[Plan], device: str, given: int | None) -> BatchLimit:
    largest = max((each.match.format for each in pairs.inputs), key=lambda one: one.frame_bytes)
    inputs = len(pairs.inputs) + len({each.version for each in pairs.inputs})
    if given is not None:
        check_batch_size(given, largest, inputs)
        return BatchLimit(given, device)
    frames = default_batch_size(largest, device, inputs)
    seconds = sum(plan.cpu_seconds for plan in plans) if device == "cpu" else math.inf
    in_views = min(int(_CPU_BATCH_SECONDS / seconds), _MOST_CPU_FRAMES) if seconds else 0
    return BatchLimit(max(frames, in_views), device, copied=frames)


def with_progress(pairs: Pairing) -> Iterator[Step]:
    from tqdm import tqdm

    with tqdm(total=pairs.expected_frames, unit=" frames", leave=False, file=sys.stderr) as bar:
        for step in pairs:
            yield step
            bar.update(any(pair and pair.scored for pair in step.pairs))


def _result(
    scored: DistortedInput, places: Sequence[tuple[Engine, int]], columns: Sequence[Column], limit: BatchLimit
) -> Result:
    video = scored.video
    pixels = video.stored_format.width * video.stored_format.height
    with about(video.path):
        numbers, parts = zip(*(engine.finish(place) for engine, place in places), strict=True)
    values = ChainMap(*(part.per_frame for part in parts))
    per_frame = {column.name: values[column.name] for column in columns}
    remarks = [note for engine, place in places for note in engine.tracks[place].notes]
    return Result(
        path=video.path,
        format=video.format,
        scored_format=scored.match.format,
        codec=video.codec,
        fps=video.fps,
        bitrate_kbps=video.bitrate_kbps,
        offset=scored.offset,
        notes=[*scored.notes, *remarks, *limit.notes],
        summary=summarise(per_frame, ChainMap(*(part.pooled for part in parts))),
        per_frame={"frame": numbers[0], **per_frame},
        frame_types=video.frame_types,
        packet_bytes=video.packet_bytes,
        bits_per_pixel=video.bitrate_kbps * 1000 / float(video.fps) / pixels if video.is_still else None,
        decoded_on=video.decoded_on,
    )
