"""Every codec on every clip at every rate, as a table that stays quick at millions of rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuqa.core import GpuqaError, about
from gpuqa.encoders import fill_placeholders, number_text, placeholders
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.planning.codecs import PlannedCodec
from gpuqa.experiment.planning.point_settings import PointSettings
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.experiment.run_info import ORIGINAL, Rates, UseCaseInfo
from gpuqa.points import RateKind, Setting

MAX_POINTS = 20_000_000


class _Group(NamedTuple):
    """Codecs whose points are planned alike: one, or the combinations of a grid."""

    table: str
    preset: str
    by_sequence: bool


def plan_points(
    experiment: Experiment,
    clips: list[PlannedClip],
    codecs: list[PlannedCodec],
    cases: dict[str, UseCaseInfo],
) -> tuple[pd.DataFrame, list[Setting]]:
    """Rows of indexes `clip`, `codec` and `setting`, with `rate` and whether it is its curve's `middle` one.

    The rows of a clip are together, so that a worker prepares it once.
    """
    maker, settings = PointSettings(experiment, (clip.sequence for clip in clips)), list[Setting]()
    groups: dict[_Group, list[int]] = {}
    for index, codec in enumerate(codecs):
        groups.setdefault(_Group(codec.table, codec.preset, maker.names_sequences(codec)), []).append(index)
    firsts: dict[tuple[_Group, RateKind, str], int] = {}  # Where the settings of a group's members begin.
    blocks, total, streams_seen = [], 0, dict[str, dict[str, str]]()
    for clip_index, clip in enumerate(clips):
        for group, members in groups.items():
            codec = codecs[members[0]]
            sits_out = clip.use_case and group.preset not in cases[clip.use_case].presets
            if sits_out or not _has_points(codec, clip):
                continue
            kind, values = _rates(codec, clip)
            if (total := total + len(members) * len(values)) > MAX_POINTS:
                raise GpuqaError(f"has over {MAX_POINTS:,} points; use a `fraction` of the grid, or split it")
            codec_column = np.repeat(np.array(members, np.int32), len(values))
            rate_column = np.tile(np.array(values, float), len(members))
            if codec.streams:
                setting_column = np.arange(len(values), dtype=np.int32) + len(settings)
                shared = replace(codec, setting=maker.of(codec, kind, clip.sequence))
                settings += [_with_stream(experiment, shared, clip, rate, streams_seen) for rate in values]
            else:
                key = group, kind, clip.sequence if group.by_sequence else ""
                if key not in firsts:
                    firsts[key] = len(settings)
                    settings += [maker.of(codecs[member], kind, clip.sequence) for member in members]
                setting_column = np.repeat(np.arange(len(members), dtype=np.int32), len(values)) + firsts[key]
            middle = rate_column == values[len(values) // 2]
            clip_column = np.full(len(codec_column), clip_index, np.int32)
            blocks.append((clip_column, codec_column, setting_column, rate_column, middle))
    if not blocks:
        raise GpuqaError("has nothing to encode or to score; add a video under [[sequences]]")
    names = "clip", "codec", "setting", "rate", "middle"
    table = pd.DataFrame(dict(zip(names, map(np.concatenate, zip(*blocks, strict=True)), strict=True)))
    return table.sort_values(["clip", "codec"], kind="stable", ignore_index=True), settings


def _rates(codec: PlannedCodec, clip: PlannedClip) -> Rates:
    if rates := clip.rates_for(codec.table, codec.rates):
        return rates
    raise GpuqaError(
        f"{clip.sequence} has no bitrates; add `bitrates`, `qualities` or `qps` at the top of the file"
    )


def _has_points(codec: PlannedCodec, clip: PlannedClip) -> bool:
    """Streams encoded elsewhere are of the originals alone, unless their names tell levels apart."""
    return not codec.streams or clip.analyzer == ORIGINAL or "level" in placeholders([codec.streams])


def _with_stream(
    experiment: Experiment,
    codec: PlannedCodec,
    clip: PlannedClip,
    rate: float,
    seen: dict[str, dict[str, str]],
) -> Setting:
    values = {
        "sequence": clip.sequence,
        "analyzer": clip.analyzer,
        "level": str(clip.clip.level),
        "size": clip.clip.encoded_size,
        "width": str(clip.clip.encoded_format.width),
        "height": str(clip.clip.encoded_format.height),
        codec.setting.rate_kind.placeholder: number_text(rate),
        "preset": codec.preset if experiment.config.codecs[codec.name].presets else "",
    }
    with about(f"codecs.{codec.name}.streams"):
        path = experiment.locate(pattern := fill_placeholders(codec.streams or "", values))
        earlier = seen.setdefault(f"{codec.name}\n{path}", values)
        for name in (name for name, value in values.items() if earlier.get(name) != value):
            raise GpuqaError(f"{path} would be used for two points; put {{{name}}} in the pattern")
        return replace(codec.setting, stream=experiment.known_file(pattern))
