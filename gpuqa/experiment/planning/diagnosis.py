"""The plan behind `diagnose`: the run's codecs on the probes, as a run of its own that no ranking sees."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gpuqa.core import GpuqaError
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.planning.codecs import PlannedCodec
from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.planning.point_settings import PointSettings
from gpuqa.experiment.planning.probe_rates import ProbeRates
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.experiment.run_info import ORIGINAL
from gpuqa.jobs import Executor
from gpuqa.modify import LEAST_PROBE_SIDE, PROBES, SCENE_CHANGES
from gpuqa.points import Setting, plan_scoring

_METRICS = ("psnr", "ssim")
_EXCERPTS = 4  # At least so many in all, and at least one of each sequence.
_KEYS_KEPT = ("allow_damaged", "ignore_alpha")  # Other pairing keys are about the source's own frames.


def plan_diagnosis(experiment: Experiment, plan: RunPlan, executor: Executor, backend: str) -> RunPlan:
    codecs = [codec for codec in plan.codecs if codec.setting.encoder and not codec.in_grid]
    sequences = {clip.sequence: clip for clip in plan.clips if clip.analyzer == ORIGINAL}
    originals = [replace(clip, clip=clip.clip.unscaled) for clip in sequences.values()]
    _check(plan.info.reference, codecs, originals)
    maker = PointSettings(experiment, sequences)
    clips, settings, rows = list[PlannedClip](), list[Setting](), list[tuple[int, int, int, float, bool]]()
    for original in originals:
        presets = plan.info.use_cases[original.use_case].presets if original.use_case else None
        entered = {at: codec for at, codec in enumerate(codecs) if not presets or codec.preset in presets}
        rates = ProbeRates(entered, original, maker, executor)
        for clip in _probes(original, len(originals), plan.info.seed):
            for at, (setting, values) in rates.of(PROBES[clip.analyzer], plan.info.reference).items():
                middle = values[len(values) // 2]
                is_shown = clip.clip.level == 1 and original is originals[0]
                for rate in [middle] if clip.analyzer == SCENE_CHANGES.name else values:
                    rows.append((len(clips), at, len(settings), rate, is_shown and rate == middle))
                settings.append(setting)
            clips.append(clip)
    if not rows:
        raise GpuqaError("`diagnose` found no rate that the reference takes; give it `qualities`")
    points = pd.DataFrame(rows, columns=["clip", "codec", "setting", "rate", "keep_still"])
    scoring, columns = plan_scoring(_METRICS, {}, (clip.clip for clip in clips), backend, experiment.locate)
    info = replace(
        plan.info,
        columns={column.name: column.direction for column in columns},
        units={column.name: column.unit for column in columns},
        metrics=scoring.columns,
        metric_settings={},
        analyzers={},
        grid=None,
        notes=[],
        ssim_db=False,
        global_psnr=False,
        timing=False,
        diagnosed=False,
    )
    return RunPlan(info, scoring, clips, codecs, settings, points.assign(timed=False, keep_frames=False))


def _check(reference: str, codecs: list[PlannedCodec], originals: list[PlannedClip]) -> None:
    names = {codec.name for codec in codecs}
    if reference not in names or len(names) < 2:
        raise GpuqaError(
            "`diagnose` needs a reference and another codec that gpuqa itself can run; give both an "
            "`encoder` or a `command`"
        )
    if not originals:
        raise GpuqaError("`diagnose` makes its clips from yours; add a video under [[sequences]]")
    for original in originals:
        if min(original.clip.format.width, original.clip.format.height) < LEAST_PROBE_SIDE:
            raise GpuqaError(
                f"{original.sequence} is too small for `diagnose`; use sequences of at least "
                f"{LEAST_PROBE_SIDE}x{LEAST_PROBE_SIDE}"
            )


def _probes(original: PlannedClip, sequences: int, seed: int) -> Iterator[PlannedClip]:
    """The clips of each probe, on evenly spread frames of the sequence."""
    clip, count = original.clip, -(-_EXCERPTS // sequences)
    assert clip.source is not None
    pairing = {key: value for key, value in clip.pairing.items() if key in _KEYS_KEPT}
    seed += int(clip.source.file.sha256[:8], 16)  # The interval counts each sequence as a new draw.
    clip = replace(clip, pairing=pairing, filter_files=(), seed=seed)
    for excerpt, probe in itertools.product(range(count), PROBES.values()):
        picture = clip.part((2 * excerpt + 1) * clip.frames // (2 * count), 1)
        for level in probe.default_levels:
            made = replace(picture, modification=probe, level=excerpt * len(probe.clips) + level)
            yield replace(original, clip=made, analyzer=probe.name)
