"""Scoring video files."""

import os
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gpuqa.core.errors import GpuError, GpuqaError, about, gpu_failure, unknown_name
from gpuqa.core.wording import counted, listed
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Column, Metric, Setup
from gpuqa.metrics.runtime.choice import candidate_backends
from gpuqa.metrics.runtime.plan import Plan, make_plan
from gpuqa.scoring.capped import CAPPED_FRAMES, USES_GLOBAL, lifting_frames
from gpuqa.scoring.engine import BatchLimit, Engine
from gpuqa.scoring.placement import Engines, start_engines
from gpuqa.scoring.planning import columns_of, plan_input
from gpuqa.scoring.pooling import summarise
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video.devices.choice import DeviceChoice
from gpuqa.video.limits import check_threads
from gpuqa.video.pairing.distorted import DistortedInput
from gpuqa.video.pairing.inputs import Pairing, Source, Step
from gpuqa.video.pairing.options import PAIRING_FIELDS, PairingOptions
from gpuqa.video.reading.opening import expand_pattern
from gpuqa.video.reading.pipes import is_pipe

if TYPE_CHECKING:
    import torch

    from gpuqa.video.reading.nvdec import Nvdec

DEFAULT_METRICS = ("psnr", "ssim")


def compare(
    ref: Source,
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
    progress: bool = False,
    **pairing: Any,
) -> Comparison:
    """Score one or more distorted videos against a reference, which is decoded once.

    The keywords are the flags of `gpuqa compare`; `pairing` takes the fields of `PairingOptions`, such as
    `offset="auto"`. `metric_options` is by metric, as in `{"vmaf": {"model": "neg"}}`. Bad input raises
    `GpuqaError`, and whatever was converted or assumed is in each result's `notes`. One video is enough
    for metrics that need no reference.
    """
    chosen, options = find_metrics(metrics), check_pairing(pairing)
    check_threads(threads)
    given = [dist] if isinstance(dist, str | os.PathLike) or callable(dist) else dist
    ref, *others = (each for source in (ref, *(given or ())) for each in _expanded(source))
    distorted = None if given is None and not others else others
    needy = [metric.name for metric in chosen if metric.needs_reference]
    if needy and distorted is None:
        raise GpuqaError(f"{ref}: {needy[0]} compares two videos; name the reference, then the distorted one")
    if not needy and given is None and others:  # A pattern names no reference, so each match is scored alone.
        how: dict[str, Any] = {
            "metric_options": metric_options,
            "planes": planes,
            "device": device,
            "backend": backend,
        }
        how |= {"batch_size": batch_size, "threads": threads, "nvdec": nvdec, "progress": progress, **pairing}
        alone = [compare(each, None, [metric.name for metric in chosen], **how) for each in (ref, *others)]
        return replace(alone[0], results=[each.results[0] for each in alone])
    checked = options if needy else options.as_they_are()
    devices = device if isinstance(device, DeviceChoice) else DeviceChoice(device)

    def attempt() -> Comparison:
        decoder = _nvdec_on(devices) if nvdec else None
        with Pairing(ref, distorted, checked, threads=threads, nvdec=decoder) as pairs:
            how = metric_options or {}, options.matrix, planes, backend
            by_input = [plan_input(pairs, each, chosen, *how) for each in pairs.inputs]
            with start_engines(pairs, by_input, devices, batch_size, threads) as engines:
                for step in with_progress(pairs) if progress else pairs:
                    engines.add(step)
                found = _comparison(pairs, options, engines, [columns_of(own, chosen) for own in by_input])
            pairs.check_unchanged()
            return found

    while True:
        try:
            return attempt()
        except Exception as error:
            if not (why := gpu_failure(error)):
                raise
            paths = (os.fspath(each) for each in (ref, *(distorted or ())) if not callable(each))
            if not any(map(is_pipe, paths)) and devices.give_up(error):
                continue
            if isinstance(error, GpuqaError):
                raise
            raise GpuError(f"the GPU failed ({why}); try another, or use --device cpu") from error


def _expanded(source: Source) -> Sequence[Source]:
    return [source] if callable(source) else expand_pattern(os.fspath(source))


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
    given = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not any(given):
        raise GpuqaError("no metric is named; give one or more, such as psnr,ssim")
    return [METRICS.get(name) for name in dict.fromkeys(given) if name]


def check_pairing(given: Mapping[str, Any]) -> PairingOptions:
    for name in given:
        if name not in PAIRING_FIELDS:
            raise unknown_name("option", name, PAIRING_FIELDS)
    return PairingOptions(**given)


def _nvdec_on(devices: DeviceChoice) -> "Nvdec | None":
    """On the GPU that will score, or else on one that can only decode. None where `auto` found all unfit."""
    import torch

    from gpuqa.video.reading.nvdec import Nvdec

    if (name := devices.best(needs_triton=True)) == "cpu":
        name = devices.best()
    return None if name == "cpu" and devices.has_passed_over_a_gpu else Nvdec(torch.device(name))


def with_progress(pairs: Pairing) -> Iterator[Step]:
    from tqdm import tqdm

    with tqdm(total=pairs.expected_frames, unit=" frames", leave=False, file=sys.stderr) as bar:
        for step in pairs:
            yield step
            bar.update(any(pair and pair.scored for pair in step.pairs))


def _comparison(
    pairs: Pairing, options: PairingOptions, engines: Engines, columns: Sequence[tuple[Column, ...]]
) -> Comparison:
    results = [
        _result(scored, engines.serving(at), columns[at], engines.limit)
        for at, scored in enumerate(pairs.inputs)
    ]
    first = [engine.tracks[place] for engine, place in engines.serving(0)]
    return Comparison(
        reference_path=pairs.reference.path,
        reference_format=pairs.reference.format,
        reference_fps=pairs.reference.fps,
        results=results,
        columns=max(columns, key=len),
        device=engines.device,
        backends={name: used for track in first for name, used in track.backends.items()},
        settings={name: given for track in first for name, given in track.settings.items()},
        pairing=options,
        is_one_video=pairs.inputs[0].video is pairs.reference,
    )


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
    summary = summarise(per_frame, ChainMap(*(part.pooled for part in parts)))
    lifted = {column.name: count for column in columns if (count := lifting_frames(per_frame, column))}
    for name, count in lifted.items():
        summary[name][CAPPED_FRAMES] = count
    if lifted:
        remarks.append(
            f"{video.path}: {counted(max(lifted.values()), 'frame')} with no error would lift the mean of "
            f"{listed(lifted)}, {USES_GLOBAL}"
        )
    return Result(
        path=video.path,
        format=video.format,
        scored_format=scored.match.format,
        codec=video.codec,
        fps=video.fps,
        bitrate_kbps=scored.bitrate_kbps,
        offset=scored.offset,
        notes=[*scored.notes, *remarks, *limit.notes],
        summary=summary,
        per_frame={"frame": numbers[0], **per_frame},
        frame_types=video.frame_types,
        packet_bytes=video.packet_bytes,
        bits_per_pixel=video.bitrate_kbps * 1000 / float(video.fps) / pixels if video.is_still else None,
        decoded_on=video.decoded_on,
    )
