"""Refusing a source with no frame rate, where an assumed one would change what is measured."""

import re
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics import plan_metrics
from gpuqa.points.clips import Clip
from gpuqa.points.rate_kinds import RateKind
from gpuqa.points.scoring import Scoring
from gpuqa.points.settings import Setting
from gpuqa.video import open_video, parse_rate

_CAPS_THE_BITRATE = re.compile("max[-_]?(bit)?rate|(?<![a-z])mbr(?![a-z])", re.IGNORECASE)


def check_assumed_rate(clip: Clip, settings: list[Setting], scoring: Scoring, dependent: str = "") -> None:
    """At constant quality, an assumed rate scales all bitrates alike, and moves points along their curves.

    `dependent` says what else of the caller's depends on the rate, as in "the range depends".
    """
    source = clip.source
    if source and not source.has_rate and (dependent := _dependent(clip, settings, scoring, dependent)):
        refusal = "has no frame rate, and {dependent} on it; set --fps"
        raise GpuqaError(Message("needs_fps", source.file.path, refusal, dependent=dependent))


def _dependent(clip: Clip, settings: list[Setting], scoring: Scoring, of_caller: str) -> str:
    """What depends on the rate, if anything does."""
    stated = {_stated_rate(setting, clip) for setting in settings}
    if None not in stated:
        return ""
    if stated - {None, clip.fps}:
        return "the bitrates to compare with those of streams that have one depend"
    if of_caller:
        return of_caller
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
