"""Reading rate-distortion points from tables."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.analysis.bdrate.encodes import Encodes, read_encodes
from gpuqa.analysis.bdrate.mixing import Rows, check_curves, check_dropped, check_ladders
from gpuqa.analysis.bdrate.pooling import pool_by_sequence
from gpuqa.analysis.bdrate.strays import lie_far_off, likeliest_stray
from gpuqa.analysis.bdrate.units import KBPS
from gpuqa.analysis.curves import Curve, CurveSet, PointStatus, ceiling_of, direction_of
from gpuqa.analysis.tables.names import cell_key, column_key
from gpuqa.analysis.tables.reader import TableOptions
from gpuqa.core import StrPath

_OPINIONS = re.compile(r"(.*_)?(d?mos|opinion|subjective|rating|jod|jnd)s?(_.*)?")

RowsByCurve = Mapping[tuple[str, str], np.ndarray]
CurveKey = tuple[str, str, str]  # The metric, the sequence and the codec.


@dataclass(frozen=True)
class Points:
    """`curves[metric][sequence][codec]`, in the table's order. With no such column, the sequence is "".

    `path` is the first of the `files`, `unit` is that of the bitrates, and `columns` has each role's.
    `by_global` has each (metric, sequence) whose qualities are `global` instead of the mean. `strays` says,
    by (metric, sequence, codec), which row lies far off that curve; `failures` says why it lacks points.
    """

    path: Path
    where: dict[str, str]
    codecs: list[str]
    curves: dict[str, dict[str, dict[str, Curve]]]
    directions: dict[str, str]
    notes: list[str]
    files: list[Path] = field(default_factory=list)
    unit: str = KBPS
    columns: dict[str, list[str]] = field(default_factory=dict)
    by_global: set[tuple[str, str]] = field(default_factory=set)
    strays: dict[CurveKey, str] = field(default_factory=dict)
    failures: dict[CurveKey, str] = field(default_factory=dict)


def read_points(
    path: StrPath | Sequence[StrPath],
    *,
    metrics: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    options: TableOptions | None = None,
) -> Points:
    """Read the curves of the columns `metrics` (by default all), from the rows whose cells match `where`."""
    paths = map(Path, [path] if isinstance(path, str | os.PathLike) else path)
    files, where = list({file.resolve(): file for file in paths}.values()), dict(where or {})
    encodes, tables = read_encodes(files, metrics, where, options or TableOptions())
    keys, bitrates = encodes.keys, encodes.keys["bitrate"].to_numpy()
    groups = keys.groupby(["sequence", "codec"], sort=False).indices
    rows_by_curve = dict(sorted(groups.items(), key=lambda group: group[1][0]))
    ignored = sorted({name for table in tables for name in table.headers(table.ignored)})
    notes = [note for table in tables for note in table.notes]
    checked = _rows_to_check(files[0], encodes, rows_by_curve)
    ladders, is_joined = check_curves(checked, ignored)
    if ladders:
        notes.append(
            f"{files[0]}: each codec's points form a ladder over {ladders[0]!r}, so its curve takes the "
            "best points of all resolutions; that is valid only if all were scored at the same resolution"
        )

    pooled = pool_by_sequence(encodes)
    encodes = encodes._replace(qualities=pooled.qualities)
    notes += [f"{files[0]}: {note}" for note in pooled.notes]
    if ladders:
        check_ladders(checked, ladders, pooled.qualities)
    curves, directions, statuses = {}, {}, {}
    for name in pooled.qualities:
        values = pooled.qualities[name].to_numpy()
        directions[name] = direction_of(name) or _direction(bitrates, values, rows_by_curve)
        if directions[name] == "lower" and not direction_of(name):
            notes.append(f"{files[0]}: {name} falls as the bitrate rises, so lower is taken as better")
        statuses[name] = _statuses(bitrates, values, rows_by_curve, directions[name], ceiling_of(name))
        curves[name] = _curves(bitrates, values, statuses[name], rows_by_curve, directions[name])
        # Noise alone can make a second curve of opinion scores, or of a metric that nobody knows.
        if (direction_of(name) or name == "quality") and not (is_joined or ladders):
            for codec, curve in (pair for own in curves[name].values() for pair in own.items()):
                check_dropped(files[0], codec, curve, encodes.roles["bitrate"][0])
    roles = {role: names for role, names in (encodes.roles | {"ignored": ignored}).items() if names}
    codecs, unit = list(keys["codec"].unique()), encodes.unit or KBPS
    points = Points(files[0], where, codecs, curves, directions, notes, files, unit, roles)
    strays = {} if is_joined or ladders else _strays(points, encodes, statuses, rows_by_curve)
    return replace(points, by_global=pooled.by_global, strays=strays, failures=pooled.failures)


def _rows_to_check(path: Path, encodes: Encodes, curves: RowsByCurve) -> Rows:
    """A row that is typed twice, or whose encode failed, is no sign of a second curve."""
    keys, others = encodes.keys, encodes.others
    copies = pd.concat([keys[["codec", "sequence", "bitrate"]], encodes.qualities], axis=1).duplicated()
    counts = (keys["bitrate"].notna() & ~copies).to_numpy()
    counted = {key: rows[counts[rows]] for key, rows in curves.items()}
    return Rows(path, counted, keys["bitrate"].to_numpy(), others.map(cache(cell_key)), others, encodes.roles)


def _direction(bitrates: np.ndarray, qualities: np.ndarray, curves: RowsByCurve) -> str:
    """For an unknown metric, better is where more bits lead."""
    trend = 0.0
    for rows in curves.values():
        rising = qualities[rows[np.argsort(bitrates[rows])]]
        trend += np.nansum(np.triu(np.sign(rising - rising[:, None])))
    return "higher" if trend >= 0 else "lower"


def _statuses(
    bitrates: np.ndarray, qualities: np.ndarray, curves: RowsByCurve, direction: str, ceiling: float | None
) -> np.ndarray:
    """The `PointStatus` of each row."""
    if ceiling is not None and (qualities > ceiling if direction == "higher" else qualities < ceiling).any():
        ceiling = None  # Another scale, such as SSIM in decibels.
    statuses = np.empty(len(bitrates), np.int8)
    for _, alike in groupby(sorted(curves.values(), key=len), len):
        rows = np.array(list(alike))
        _, statuses[rows] = CurveSet.from_rows(
            bitrates[rows], qualities[rows], direction=direction, ceiling=ceiling
        )
    return statuses


def _curves(
    bitrates: np.ndarray, qualities: np.ndarray, statuses: np.ndarray, by_curve: RowsByCurve, direction: str
) -> dict[str, dict[str, Curve]]:
    curves: dict[str, dict[str, Curve]] = {sequence: {} for sequence, _ in by_curve}
    for (sequence, codec), rows in by_curve.items():
        if not np.isnan(qualities[rows]).all():
            curves[sequence][codec] = Curve.from_statuses(
                bitrates[rows], qualities[rows], statuses[rows], direction
            )
    return curves


def _strays(
    points: Points, encodes: Encodes, statuses: Mapping[str, np.ndarray], by_curve: RowsByCurve
) -> dict[CurveKey, str]:
    """Nobody typed the scores in compare's JSON, so none of those is a stray."""
    keys, places = encodes.keys, encodes.keys["place"].to_numpy()
    bitrates, is_typed = keys["bitrate"].to_numpy(), keys["is_typed"].to_numpy()
    qualities = {name: encodes.qualities[name].to_numpy() for name in statuses}
    dominated = {name: is_typed & (own == PointStatus.DOMINATED) for name, own in statuses.items()}
    suspect = keys.loc[np.any(list(dominated.values()), axis=0), ["sequence", "codec"]].drop_duplicates()
    strays = {}
    for sequence, codec in suspect.itertuples(index=False):
        rows = by_curve[sequence, codec]
        lost = {name: own for name in statuses if len(own := rows[dominated[name][rows]])}
        far: set[int] = set()  # A mistyped bitrate spoils every metric, even if only one shows it clearly.
        for name, own in lost.items():
            curve, is_opinion = points.curves[name][sequence][codec], _OPINIONS.fullmatch(column_key(name))
            far.update(
                own[lie_far_off(curve, bitrates[own], qualities[name][own], is_opinion=bool(is_opinion))]
            )
        for name in (name for name, own in lost.items() if far.intersection(own)):
            usable = rows[statuses[name][rows] != PointStatus.MISSING]
            row = usable[likeliest_stray(bitrates[usable], qualities[name][usable], points.directions[name])]
            pushed = "" if row in lost[name] else f", and pushes out {places[lost[name][0]]}"
            strays[name, sequence, codec] = (
                f"{places[row]} ({bitrates[row]:g} {points.unit}, {qualities[name][row]:g}) lies far off the "
                f"curve of {codec}{pushed}; correct it, or give --drop-dominated"
            )
    return strays
