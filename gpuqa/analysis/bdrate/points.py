"""Reading rate-distortion points from tables."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.analysis.bdrate.columns import KBPS
from gpuqa.analysis.bdrate.encodes import Encodes, read_encodes
from gpuqa.analysis.bdrate.mixing import Rows, check_curves, check_dropped
from gpuqa.analysis.curves import Curve, ceiling_of, direction_of
from gpuqa.analysis.tables import TableOptions
from gpuqa.analysis.tables.names import cell_key
from gpuqa.core.outputs import StrPath


@dataclass(frozen=True)
class Points:
    """`curves[metric][sequence][codec]`, in the table's order. With no such column, the sequence is "".

    `path` is the first of the `files`, `unit` is that of the bitrates, and `columns` has each role's.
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
    rows_by_curve = {
        key: rows.to_numpy() for key, rows in keys.groupby(["sequence", "codec"], sort=False).groups.items()
    }
    ignored = sorted({name for table in tables for name in table.headers(table.ignored)})
    notes = [note for table in tables for note in table.notes]
    ladders, is_joined = check_curves(_rows_to_check(files[0], encodes, rows_by_curve), ignored)
    if ladders:
        notes.append(
            f"{files[0]}: each codec's points form a ladder over {ladders[0]!r}, so its curve takes the "
            "best points of all resolutions; that is valid only if all were scored at the same resolution"
        )

    curves, directions = {}, {}
    for name in encodes.qualities:
        values = encodes.qualities[name].to_numpy()
        directions[name] = direction_of(name) or _direction(bitrates, values, rows_by_curve)
        if directions[name] == "lower" and not direction_of(name):
            notes.append(f"{files[0]}: {name} falls as the bitrate rises, so lower is taken as better")
        curves[name] = _curves(bitrates, values, rows_by_curve, directions[name], ceiling_of(name))
        # Noise alone can make a second curve of opinion scores, or of a metric that nobody knows.
        if (direction_of(name) or name == "quality") and not (is_joined or ladders):
            for codec, curve in (pair for own in curves[name].values() for pair in own.items()):
                check_dropped(files[0], codec, curve, encodes.roles["bitrate"][0])
    roles = {role: names for role, names in (encodes.roles | {"ignored": ignored}).items() if names}
    codecs = list(keys["codec"].unique())
    return Points(files[0], where, codecs, curves, directions, notes, files, encodes.unit or KBPS, roles)


def _rows_to_check(path: Path, encodes: Encodes, curves: Mapping[tuple[str, str], np.ndarray]) -> Rows:
    """A row that is typed twice, or whose encode failed, is no sign of a second curve."""
    keys, others = encodes.keys, encodes.others
    copies = pd.concat([keys, encodes.qualities], axis=1).duplicated()
    counts = (keys["bitrate"].notna() & ~copies).to_numpy()
    counted = {key: rows[counts[rows]] for key, rows in curves.items()}
    return Rows(path, counted, keys["bitrate"].to_numpy(), others.map(cell_key), others, encodes.roles)


def _direction(
    bitrates: np.ndarray, qualities: np.ndarray, curves: Mapping[tuple[str, str], np.ndarray]
) -> str:
    """For an unknown metric, better is where more bits lead."""
    trend = 0.0
    for rows in curves.values():
        rising = qualities[rows[np.argsort(bitrates[rows])]]
        trend += np.nansum(np.triu(np.sign(rising - rising[:, None])))
    return "higher" if trend >= 0 else "lower"


def _curves(
    bitrates: np.ndarray,
    qualities: np.ndarray,
    rows_by_curve: Mapping[tuple[str, str], np.ndarray],
    direction: str,
    ceiling: float | None,
) -> dict[str, dict[str, Curve]]:
    if ceiling is not None and (qualities > ceiling if direction == "higher" else qualities < ceiling).any():
        ceiling = None  # Another scale, such as SSIM in decibels.
    curves: dict[str, dict[str, Curve]] = {sequence: {} for sequence, _ in rows_by_curve}
    for (sequence, codec), rows in rows_by_curve.items():
        if not np.isnan(qualities[rows]).all():
            curves[sequence][codec] = Curve.from_points(
                bitrates[rows], qualities[rows], direction=direction, ceiling=ceiling
            )
    return curves
