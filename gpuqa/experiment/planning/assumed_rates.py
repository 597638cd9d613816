"""Refusing a source with no frame rate, where an assumed one would change what is measured."""

import re
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import pandas as pd

from gpuqa.core.errors import GpuqaError
from gpuqa.experiment.config.schema import Config
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.experiment.run_info import RateKind
from gpuqa.experiment.work.clips import Clip
from gpuqa.experiment.work.settings import Scoring, Setting
from gpuqa.metrics.runtime.plan import plan_metrics
from gpuqa.video import open_video
from gpuqa.video.parsing import parse_rate

_CAPS_THE_BITRATE = re.compile("max[-_]?(bit)?rate|(?<![a-z])mbr(?![a-z])", re.IGNORECASE)


def check_assumed_rates(
    config: Config, clips: list[PlannedClip], settings: list[Setting], points: pd.DataFrame, scoring: Scoring
) -> None:
    """At constant quality, an assumed rate scales all bitrates alike, and moves points along their curves."""
    unrated = [at for at, each in enumerate(clips) if each.clip.source and not each.clip.source.has_rate]
    for at, used in points[points["clip"].isin(unrated)].groupby("clip")["setting"].unique().items():
        clip = clips[at].clip
        if (
            dependent := _dependent(config, clip, [settings[each] for each in used], scoring)
        ) and clip.source:
            raise GpuqaError(f"{clip.source.file.path}: has no frame rate, and {dependent} on it; set `fps`")


def _dependent(config: Config, clip: Clip, settings: list[Setting], scoring: Scoring) -> str:
    """What depends on the rate, if anything does."""
    stated = {_stated_rate(setting, clip) for setting in settings}
    if None not in stated:
        return ""
    if stated - {None, clip.fps}:
        return "the bitrates to compare with those of streams that have one depend"
    if config.bitrate_range:
        return "`bitrate_range` depends"
    for setting in settings:
        if setting.encoder and setting.rate_kind == RateKind.BITRATE:
            return "the target bitrates depend"
        if _CAPS_THE_BITRATE.search(repr((setting.options, setting.identity.get("command")))):
            return "the encoder's maximum bitrate depends"
        if (clip.pairing | setting.pairing).get("pair") == "time":
            return "pairing by time depends"
    for name in scoring.columns:
        setup = replace(clip.scoring_setup(scoring.backend), fps=None)
        try:
            plan_metrics([name], setup, {name: scoring.options.get(name, {})})
        except GpuqaError:
            return f"{name} depends"
    return ""


def _stated_rate(setting: Setting, clip: Clip) -> Fraction | None:
    """That of a stream that was encoded elsewhere. A stream that cannot be read fails at its own point."""
    if not setting.stream or setting.decoder:
        return None
    given = setting.pairing
    with suppress(GpuqaError):
        size = given.get("size") or clip.encoded_size
        with open_video(setting.stream.path, size, given.get("pix_fmt") or clip.format.pix_fmt) as video:
            return video.stated_fps or (parse_rate(given["fps"]) if given.get("fps") else None)
    return clip.fps
