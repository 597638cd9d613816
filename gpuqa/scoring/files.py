"""Scoring video files."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gpuqa.core import (
    GpuError,
    GpuqaError,
    Message,
    about,
    core_count,
    counted,
    gpu_failure,
    listed,
    unknown_name,
)
from gpuqa.devices import DeviceChoice, is_gpu_running, made_current, may_use_gpu
from gpuqa.metrics import CAPPED_FRAMES, MetricSet, find_metrics
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video import (
    PAIRING_FIELDS,
    ColourSpace,
    DistortedInput,
    Match,
    Pairing,
    PairingOptions,
    Source,
    Step,
    Video,
    check_threads,
    expand_pattern,
    is_pipe,
    naming_keywords,
)

if TYPE_CHECKING:
    import torch

    from gpuqa.video import Nvdec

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
    progress: bool = False,
    **pairing: Any,
) -> Comparison:
    """Score one or more distorted videos against a reference, which is decoded once.

    `ref` and `dist` are paths or patterns. One video is enough for metrics that need no reference. `metrics`
    are names, as a list or with commas. `metric_options` is by metric, as in `{"vmaf": {"model": "neg"}}`.
    `planes="y"` leaves chroma out. `device`, `backend`, `batch_size`, `threads` and `nvdec` say where and how
    the work is done, and `progress` shows a bar. Every other keyword is an input option of `gpuqa compare`,
    such as `offset="auto"` or `pix_fmt="yuv420p10le"`.

    Bad input raises `GpuqaError`, and whatever was converted or assumed is in each result's `notes`.
    """
    chosen, options = find_metrics(metrics), check_pairing(pairing)
    check_threads(threads)
    given = [dist] if isinstance(dist, str | os.PathLike) or callable(dist) else dist
    first = [ref] if isinstance(ref, str | os.PathLike) or callable(ref) else ref
    needy = [metric.name for metric in chosen if metric.needs_reference]
    if not first or (len(first) > 1 and (given is not None or needy)):
        raise GpuqaError("give one reference; a list is only for metrics that need none, and stands alone")
    ref, *others = (each for source in (*first, *(given or ())) for each in _expanded(source))
    distorted = None if given is None and not others else others
    if needy and distorted is None:
        raise GpuqaError(f"{ref}: {needy[0]} compares two videos; name the reference, then the distorted one")
    devices = device if isinstance(device, DeviceChoice) else DeviceChoice(device)
    make_set = partial(
        MetricSet, [metric.name for metric in chosen], device=devices, backend=backend, threads=threads,
        options=metric_options, planes=planes, batch_size=batch_size,
    )  # fmt: skip

    checks_alpha = any(metric.picture == "yuv" and metric.needs_reference for metric in chosen)
    blends = any(metric.picture != "yuv" for metric in chosen)

    def attempt(
        reference: Source, videos: Sequence[Source] | None, transparent: Sequence[int] = ()
    ) -> Comparison:
        decoder, checked = _nvdec_on(devices) if nvdec else None, options if needy else options.as_they_are()
        how: dict[str, Any] = {"threads": threads, "checks_alpha": checks_alpha, "transparent": transparent}
        with Pairing(reference, videos, checked, nvdec=decoder, **how) as pairs, make_set() as core:
            core.expect([video.match for video in pairs.inputs])
            is_for_cpu = devices.name == "auto" and not decoder and _is_short(pairs, core, threads)
            pairs.start(core.neighbours, head_start=not is_for_cpu and may_use_gpu(devices.name))
            # The decoders run while torch loads. NVDEC's frames cannot follow to another GPU.
            core.start("cpu" if is_for_cpu else None, may_move=not decoder)
            with made_current(core.device):
                for step in with_progress(pairs) if progress else pairs:
                    core.push(step.pairs)
            found = _comparison(pairs, options, core)
            pairs.check_unchanged()
        if not (blends and pairs.found_transparency_late):
            return found
        # Blending every video that has an alpha plane would double the time for the many that are opaque.
        if pipe := next((video for video in pairs.videos if video.is_pipe), None):
            refusal = (
                "cannot be read again to blend transparency that began late; save it, or give --ignore-alpha"
            )
            raise pipe.refusal("pipe_read_twice", refusal)
        return attempt(
            reference, videos, [at for at, video in enumerate(pairs.videos) if video.has_transparency]
        )

    if not needy and given is None and others:  # A list or a pattern names no reference.
        alone = [_on_a_working_device(attempt, devices, video, None) for video in (ref, *others)]
        return replace(alone[0], results=[found.results[0] for found in alone])
    return _on_a_working_device(attempt, devices, ref, distorted)


def _on_a_working_device(
    attempt: Callable[..., Comparison], devices: DeviceChoice, ref: Source, distorted: Sequence[Source] | None
) -> Comparison:
    """If a GPU that `auto` chose fails, start again on the next device, unless an input is a pipe."""
    while True:
        try:
            return attempt(ref, distorted)
        except Exception as error:
            if not (why := gpu_failure(error)):
                raise
            paths = (os.fspath(source) for source in (ref, *(distorted or ())) if not callable(source))
            if not any(map(is_pipe, paths)) and devices.give_up(error):
                continue
            if isinstance(error, GpuqaError):
                raise
            raise GpuError(f"the GPU failed ({why}); try another, or use --device cpu") from error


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


def _nvdec_on(devices: DeviceChoice) -> "Nvdec | None":
    """On the GPU that will score, or else on one that can only decode. None where `auto` found all unfit."""
    import torch

    from gpuqa.video import Nvdec

    if (name := devices.best(needs_triton=True)) == "cpu":
        name = devices.best()
    return None if name == "cpu" and devices.has_passed_over_a_gpu else Nvdec(torch.device(name))


def with_progress(pairs: Pairing) -> Iterator[Step]:
    from tqdm import tqdm

    with tqdm(total=pairs.expected_frames, unit=" frames", leave=False, file=sys.stderr) as bar:
        for step in pairs:
            yield step
            bar.update(any(pair and pair.scored for pair in step.pairs))


def _colour_of(video: Video) -> dict[str, Any]:
    return ColourSpace.of(video.colour, video.metadata).to_dict() | video.metadata.to_dict()


def _read_as(match: Match) -> dict[str, dict[str, Any]]:
    sides = zip(
        ("reference", "distorted"), match.spaces, match.conversions(rgb=False), match.stored, strict=True
    )
    return {
        name: space.to_dict()
        | {
            "full_range": own.target.full_range
            if own.keep_range and space.matrix != "rgb"
            else video.full_range
        }
        for name, space, own, video in sides
    }


def _comparison(pairs: Pairing, options: PairingOptions, core: MetricSet) -> Comparison:
    return Comparison(
        reference_path=pairs.reference.path,
        reference_format=pairs.reference.format,
        reference_fps=pairs.reference.fps,
        results=[_result(scored, core, index) for index, scored in enumerate(pairs.inputs)],
        columns=core.columns,
        device=core.device,
        backends=core.backends,
        settings=core.settings,
        pairing=options,
        reference_colour=_colour_of(pairs.reference),
        is_one_video=pairs.inputs[0].video is pairs.reference,
    )


def _result(scored: DistortedInput, core: MetricSet, index: int) -> Result:
    video = scored.video
    pixels = video.stored_format.width * video.stored_format.height
    with about(video.path):
        scores = core.finish(index)
    notes = core.notes_of(index, scored.notes)
    if lifted := {name: own[CAPPED_FRAMES] for name, own in scores.summary.items() if CAPPED_FRAMES in own}:
        note = (
            "{frames} with little or no error would lift the mean of {columns}, so summaries and gates use "
            "global, the score of the mean error"
        )
        notes.append(
            Message(
                "capped_frames",
                video.path,
                note,
                frames=counted(int(max(lifted.values())), "frame"),
                columns=listed(lifted),
            )
        )
    return Result(
        path=video.path,
        format=video.format,
        scored_format=scored.match.format,
        codec=video.codec,
        fps=video.fps,
        bitrate_kbps=scored.bitrate_kbps,
        offset=scored.offset,
        notes=notes,
        summary=scores.summary,
        per_frame={"frame": scores.frames, **scores},
        frame_types=video.frame_types,
        packet_bytes=video.packet_bytes,
        bits_per_pixel=video.bitrate_kbps * 1000 / float(video.fps) / pixels if video.is_still else None,
        colour=_colour_of(video),
        read_as=_read_as(scored.match),
        decoded_on=video.decoded_on,
        settings=core.settings_of(index),
    )
