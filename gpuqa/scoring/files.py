"""Scoring video files."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.outputs import StrPath
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Metric, StreamMetric
from gpuqa.scoring.pooling import summarise
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video.limits import check_batch_size, check_threads
from gpuqa.video.opening import is_pipe
from gpuqa.video.options import PairingOptions
from gpuqa.video.pairing import Pairing, Step

if TYPE_CHECKING:
    import torch

    from gpuqa.scoring.engine import Engine
    from gpuqa.video.batch import FrameBatch
    from gpuqa.video.lane import Lane
    from gpuqa.video.nvdec import Nvdec

DEFAULT_METRICS = ("psnr", "ssim")


def compare(
    ref: StrPath,
    dist: StrPath | Sequence[StrPath],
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
    `GpuqaError`, and whatever was converted or looks wrong is in each result's `notes`.
    """
    chosen, options = find_metrics(metrics), _pairing_options(pairing)
    check_threads(threads)
    streams = [metric for metric in chosen if isinstance(metric, StreamMetric)]
    with ExitStack() as stack:
        pairs = stack.enter_context(
            Pairing(
                ref,
                [dist] if isinstance(dist, str | os.PathLike) else list(dist),
                options,
                neighbours=max((metric.neighbours for metric in streams), default=0),
                threads=threads,
                device=device,
                nvdec=_nvdec_on(device) if nvdec else None,
            )
        )
        # Only now, so that the decoders run while torch loads.
        from gpuqa.metrics.metric_set import MetricSet
        from gpuqa.scoring.engine import Engine
        from gpuqa.video.devices import made_current

        device = stack.enter_context(made_current(device))
        open_metrics = partial(
            MetricSet, device=device, backend=backend, threads=threads, options=metric_options, planes=planes
        )
        names = [metric.name for metric in chosen]
        metric_sets = [stack.enter_context(open_metrics(names, lane.match.format)) for lane in pairs.lanes]
        engine = Engine(
            pairs.lanes, metric_sets, device, _batch_size(pairs, device, batch_size), recycle=not streams
        )
        for step in _with_progress(pairs) if progress else pairs:
            engine.add(step)
        engine.finish()
        return Comparison(
            reference_path=pairs.reference.path,
            reference_format=pairs.reference.format,
            reference_fps=pairs.reference.fps,
            results=[_result(lane, engine, position) for position, lane in enumerate(pairs.lanes)],
            columns=max((one.columns for one in metric_sets), key=len),
            device=str(device),
            backends=metric_sets[0].backends,
            settings=metric_sets[0].settings,
            pairing=options,
        )


def find_metrics(names: str | Iterable[str]) -> list[Metric]:
    """The metrics in a list of names, or in one text with commas, each once."""
    listed = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not any(listed):
        raise GpuqaError("no metric is named; give one or more, such as psnr,ssim")
    return [METRICS.get(name) for name in dict.fromkeys(listed) if name]


def _pairing_options(given: Mapping[str, Any]) -> PairingOptions:
    known = [field.name for field in fields(PairingOptions)]
    for name in given:
        if name not in known:
            raise unknown_name("option", name, known)
    return PairingOptions(**given)


def _nvdec_on(device: "str | torch.device") -> "Nvdec":
    from gpuqa.video.devices import resolve_device
    from gpuqa.video.nvdec import Nvdec

    return Nvdec(resolve_device(device))


def _batch_size(pairs: Pairing, device: "torch.device", given: int | None) -> int:
    from gpuqa.video.staging import default_batch_size

    largest = max((lane.match.format for lane in pairs.lanes), key=lambda one: one.frame_bytes)
    inputs = len(pairs.lanes) + len({lane.version for lane in pairs.lanes})
    if given is None:
        return default_batch_size(largest, device, inputs)
    check_batch_size(given, largest, inputs)
    return given


def _with_progress(pairs: Pairing) -> Iterator[Step]:
    from tqdm import tqdm

    with tqdm(total=pairs.expected_frames, unit=" frames", leave=False, file=sys.stderr) as bar:
        for step in pairs:
            yield step
            bar.update(any(pair and pair.scored for pair in step.pairs))


def _result(lane: "Lane", engine: "Engine", position: int) -> Result:
    video = lane.video
    try:
        per_frame = engine.scores(position)
    except GpuqaError as error:
        raise GpuqaError(f"{video.path}: {error}") from error
    scores = {name: values for name, values in per_frame.items() if name != "frame"}
    return Result(
        path=video.path,
        format=video.format,
        scored_format=lane.match.format,
        codec=video.traits.codec,
        fps=video.fps,
        bitrate_kbps=video.bitrate_kbps,
        offset=lane.offset,
        notes=[*lane.notes, *engine.notes(position)],
        summary=summarise(scores, lane.match.format.peak),
        per_frame=per_frame,
    )


def frame_pairs(
    comparison: Comparison, result: Result, frames: Iterable[int]
) -> "Iterator[tuple[int, FrameBatch, FrameBatch]]":
    """(number, reference, distorted) of those frames in order, paired and converted as they were scored."""
    from gpuqa.video.staging import single_frame

    numbers = sorted({int(frame) for frame in frames})
    for path in (comparison.reference_path, result.path):
        if is_pipe(path):
            raise GpuqaError(f"{path}: a pipe cannot be read again for pictures; save it to a file first")
    if not numbers:
        return
    options = replace(comparison.pairing, offset=result.offset, shortest=True)
    with Pairing(comparison.reference_path, [result.path], options, only=numbers) as pairs:
        video_format = pairs.lanes[0].match.format
        for frame, (pair,) in pairs:
            assert pair is not None
            yield (
                frame,
                single_frame(pair.reference, video_format),
                single_frame(pair.distorted, video_format),
            )
