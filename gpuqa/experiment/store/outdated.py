"""Stored points that an earlier gpuqa may have got wrong, and that are measured again."""

import json
import re
import sqlite3
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd

from gpuqa.core import counted
from gpuqa.encoders import CommandEncoder, PyAvEncoder
from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.store.capped_points import lacks_global
from gpuqa.experiment.store.database import KEY, KEY_TYPES, of_first_pipeline, read_table
from gpuqa.experiment.store.kept_streams import Key
from gpuqa.jobs import KnownFile
from gpuqa.points import Clip, Setting
from gpuqa.scoring import first_pipeline

_UNCHECKED = "0.1.0"  # Its runs did not go through `compare`.
_WITHOUT_HEADER = {".264", ".h264", ".265", ".h265", ".hevc", ".266", ".vvc", ".bin", ".ts", ".ivf", ".obu"}
_OTHER_CODECS = re.compile("[hx]26[346]|vpx|vp[89]|aom|av1|mpeg[124]|vvenc|ffv1|prores|mjpeg|xvid")


def outdated_keys(
    connection: sqlite3.Connection,
    plan: RunPlan,
    keys: pd.DataFrame,
    metric_ids: list[int],
    streams: Mapping[Key, KnownFile],
) -> pd.DataFrame:
    """Those of the plan's `keys`, each with its `cause`."""
    query = (
        "SELECT input, setting, rate, machine, frames, coalesce(note, '') AS note FROM encodes "
        f"WHERE {of_first_pipeline(connection, 'encodes')}"
    )
    stored = read_table(connection, query).astype(KEY_TYPES)
    rows = keys.assign(clip=plan.points["clip"], planned=plan.points["setting"])
    old = rows.merge(stored, on=KEY).drop_duplicates(KEY)
    doubts = {} if old.empty else _doubts(connection, plan, old, streams)
    if not old.empty:
        doubts[first_pipeline.UNSEEN_SLIP] = _may_hide_a_slip(connection, plan, old, metric_ids)
    causes = [old.loc[doubted, KEY].assign(cause=cause) for cause, doubted in doubts.items()]
    capped = lacks_global(connection, plan, keys, metric_ids).assign(cause=first_pipeline.CAPPED)
    return pd.concat([*causes, capped], ignore_index=True).drop_duplicates(KEY)


def outdated_notes(outdated: pd.DataFrame) -> list[str]:
    unchecked = outdated["cause"] == _UNCHECKED
    notes = []
    if count := int(unchecked.sum()):
        notes.append(
            f"measured again: {counted(count, 'point')} that gpuqa 0.1.0 may have got wrong, because it "
            "skipped the input checks of `compare` and passed no colour tags or timestamps to encoders"
        )
    if len(causes := outdated["cause"][~unchecked]):
        notes.append(first_pipeline.measured_again(len(causes), "point", causes.unique()))
    return notes


def _doubts(
    connection: sqlite3.Connection, plan: RunPlan, old: pd.DataFrame, streams: Mapping[Key, KnownFile]
) -> dict[str, np.ndarray]:
    """By cause, which of the `old` rows it may have changed."""
    clips, settings, notes = [clip.clip for clip in plan.clips], plan.settings, old["note"]
    said = notes.map(cache(first_pipeline.cause_in)).to_numpy()
    doubts = {_UNCHECKED: _unchecked(connection, plan, old)}
    doubts |= {cause: said == cause for cause in dict.fromkeys(filter(None, said))}

    def of_clips(test: Callable[[Clip], object]) -> np.ndarray:
        return np.array([bool(test(clip)) for clip in clips])[old["clip"]]

    resampled = notes.map(cache(first_pipeline.was_resampled)).to_numpy(bool) | of_clips(
        lambda clip: clip.scaled_to
    )
    part = np.array([first_pipeline.scored_a_part(setting.pairing) for setting in settings])[old["planned"]]
    for cause, doubted in (
        (first_pipeline.INTERLACED, resampled & of_clips(lambda clip: clip.colour.interlaced)),
        (first_pipeline.TRANSPARENCY, of_clips(lambda clip: clip.source and clip.source.is_transparent)),
        (first_pipeline.COLOUR, of_clips(plan.scoring.reads_colours_anew)),
        (first_pipeline.PART, part | of_clips(lambda clip: first_pipeline.scored_a_part(clip.pairing))),
    ):
        doubts[cause] = doubts.get(cause, False) | doubted

    banner = np.array([_may_hide_a_banner(setting) for setting in settings])[old["planned"]]
    for at in np.flatnonzero(banner):
        clip, setting, rate, planned = (old[name].iat[at] for name in (*KEY, "planned"))
        file = settings[planned].stream or streams.get((clip, setting, rate))
        if file and file.is_here():
            banner[at] = first_pipeline.has_banner_in_header(file.path)
    return doubts | {first_pipeline.BANNER: banner}


def _may_hide_a_slip(
    connection: sqlite3.Connection, plan: RunPlan, old: pd.DataFrame, metric_ids: list[int]
) -> np.ndarray:
    """PyAV's encoders keep their frames in step. The mean stands in where no per-frame scores were kept."""
    query = "SELECT summary, per_frame FROM scores WHERE (metric, input, setting, rate) = (?, ?, ?, ?)"
    foreign = np.array(
        [not isinstance(setting.encoder, PyAvEncoder) or bool(setting.decoder) for setting in plan.settings]
    )
    doubted = foreign[old["planned"]]
    rows = old.loc[doubted, ["clip", "planned", "frames", *KEY]].itertuples(index=False, name=None)
    for at, (clip, planned, frames, *key) in zip(np.flatnonzero(doubted), rows, strict=True):
        lowest: dict[str, float] = {}
        for metric, names in zip(metric_ids, plan.scoring.columns.values(), strict=True):
            for summary, per_frame in connection.execute(query, (metric, *key)):
                scores = (
                    np.frombuffer(per_frame, "<f4") if per_frame else np.frombuffer(summary)[: len(names)]
                )
                lowest |= zip(names, scores.reshape(len(names), -1).min(axis=1), strict=True)
        options = plan.clips[clip].clip.pairing | plan.settings[planned].pairing
        doubted[at] = bool(lowest) and first_pipeline.may_hide_a_slip(options, frames, lowest)
    return doubted


def _may_hide_a_banner(setting: Setting) -> bool:
    """Where the stream is gone, only the encoder's name or its command can tell."""
    if isinstance(setting.encoder, CommandEncoder):
        words = " ".join([*setting.identity["command"], *setting.options.values()]).lower()
        may_be_x265 = re.search("[hx]265|hevc", words) or not _OTHER_CODECS.search(words)
        return bool(may_be_x265) and setting.encoder.suffix not in _WITHOUT_HEADER
    return setting.encoder is None or setting.encoder.name == "libx265"


def _unchecked(connection: sqlite3.Connection, plan: RunPlan, old: pd.DataFrame) -> np.ndarray:
    """Of gpuqa 0.1.0's points, only PyAV's encodes of plain video, scored on a CPU, are safe."""
    query = """SELECT id, description FROM parts WHERE description LIKE '{"backends": %'"""
    machines = {part: json.loads(text) for part, text in connection.execute(query)}
    machines = {part: machine for part, machine in machines.items() if "gpuqa" not in machine}
    plain_clips = np.array([_is_plain(clip.clip) for clip in plan.clips])[old["clip"]]
    by_pyav = np.array(
        [isinstance(setting.encoder, PyAvEncoder) and not setting.decoder for setting in plan.settings]
    )
    # A point names only the last machine that scored it, so one GPU puts all in doubt.
    on_cpus = all(machine["device"] == "cpu" for machine in machines.values())
    safe = (
        plain_clips
        & by_pyav[old["planned"]]
        & on_cpus
        & ~old["note"].map(first_pipeline.was_converted).astype(bool)
    )
    return (old["machine"].isin(list(machines)) & ~safe).to_numpy()


def _is_plain(clip: Clip) -> bool:
    marked = clip.colour.is_tagged or clip.colour.interlaced or clip.format.full_range
    return not (marked or clip.times or clip.format.chroma == "grey")
