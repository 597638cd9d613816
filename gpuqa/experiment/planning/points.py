"""Every codec on every clip at every rate, as a table that stays quick at millions of rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpuqa.core.errors import GpuqaError, about
from gpuqa.encoders.templates import fill, number_text, placeholders
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.planning.codecs import PlannedCodec
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.experiment.run_info import ORIGINAL, UseCaseInfo
from gpuqa.experiment.work.clips import KnownFile
from gpuqa.experiment.work.settings import Setting

MAX_POINTS = 20_000_000


def plan_points(
    experiment: Experiment,
    clips: list[PlannedClip],
    codecs: list[PlannedCodec],
    cases: dict[str, UseCaseInfo],
) -> tuple[pd.DataFrame, list[Setting]]:
    """Rows of indexes `clip`, `codec` and `setting`, with `rate` and whether it is its curve's `middle` one.

    The rows of a clip are together, so that a worker prepares it once.
    """
    settings = [codec.setting for codec in codecs]
    groups: dict[tuple[str, tuple[float, ...], bool], list[int]] = {}
    for index, codec in enumerate(codecs):
        groups.setdefault((codec.preset, tuple(codec.rates or ()), bool(codec.streams)), []).append(index)
    blocks, total, streams_seen = [], 0, dict[str, tuple[str, ...]]()
    for clip_index, clip in enumerate(clips):
        for (preset, own_rates, elsewhere), members in groups.items():
            if clip.use_case and preset not in cases[clip.use_case].presets:
                continue
            rates = np.array(own_rates or clip.bitrates, float)
            if not rates.size:
                raise GpuqaError(f"{clip.sequence} has no bitrates; add `bitrates` at the top of the file")
            taking_part = (
                [each for each in members if _has_streams(codecs[each], clip)] if elsewhere else members
            )
            if (total := total + len(taking_part) * len(rates)) > MAX_POINTS:
                raise GpuqaError(f"has over {MAX_POINTS:,} points; use a `fraction` of the grid, or split it")
            codec_column = np.repeat(np.array(taking_part, np.int32), len(rates))
            rate_column, setting_column = np.tile(rates, len(taking_part)), codec_column
            if elsewhere:
                setting_column = np.arange(len(codec_column), dtype=np.int32) + len(settings)
                for member, rate in zip(codec_column, rate_column, strict=True):
                    settings.append(_with_stream(experiment, codecs[member], clip, rate, streams_seen))
            middle = rate_column == rates[len(rates) // 2]
            clip_column = np.full(len(codec_column), clip_index, np.int32)
            blocks.append((clip_column, codec_column, setting_column, rate_column, middle))
    names = "clip", "codec", "setting", "rate", "middle"
    table = pd.DataFrame(dict(zip(names, map(np.concatenate, zip(*blocks, strict=True)), strict=True)))
    return table.sort_values(["clip", "codec"], kind="stable", ignore_index=True), settings


def _has_streams(codec: PlannedCodec, clip: PlannedClip) -> bool:
    """Streams encoded elsewhere are of the originals alone, unless their names tell levels apart."""
    return clip.analyzer == ORIGINAL or "level" in placeholders([codec.streams or ""])


def _with_stream(
    experiment: Experiment,
    codec: PlannedCodec,
    clip: PlannedClip,
    rate: float,
    seen: dict[str, tuple[str, ...]],
) -> Setting:
    values = {
        "sequence": clip.sequence,
        "analyzer": clip.analyzer,
        "level": str(clip.clip.level),
        "quality" if codec.setting.by_quality else "bitrate": number_text(rate),
        "preset": codec.preset if experiment.config.codecs[codec.name].presets else "",
    }
    with about(f"codecs.{codec.name}.streams"):
        path, point = experiment.locate(fill(codec.streams or "", values)), tuple(values.values())
        earlier = seen.setdefault(f"{codec.name}\n{path}", point)
        for name, one, other in zip(values, point, earlier, strict=True):
            if one != other:
                raise GpuqaError(f"{path} would stand for two points; put {{{name}}} in the pattern")
        return replace(codec.setting, stream=KnownFile.of(path))
