"""Making sure that the rows of one codec and sequence are one curve, and not several."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.analysis.bdrate.columns import SERIES
from gpuqa.analysis.curves import DROP_REASONS, Curve, PointStatus, direction_of
from gpuqa.analysis.tables.by_hand import FILE_COLUMN, column_option, shell_word
from gpuqa.analysis.tables.metric_columns import RATE_SETTING
from gpuqa.analysis.tables.names import column_key
from gpuqa.analysis.tables.numbers import readings
from gpuqa.core import GpuqaError

# These move a point along its curve.
_RATE_CONTROL = re.compile(
    rf"{RATE_SETTING.pattern}|(constant_)?quality(_level)?|(.*_)?(target.*|bit_?rate.*|kbps)"
)
_SIZE = re.compile(r"(video_|coded_?|codec_?|frame_)?(height|width|res(olution)?)|size")
_REMARK = re.compile(
    r"(note|remark|comment|status|error|warning)s?|note_?codes|dropped|timed|machine|host|date"
)
# Measurements of an encode, which come out alike by chance.
_OUTCOME = re.compile(
    r"[ipb]_frames|longest_.*|(enc|dec)t|n|sd|var|(.*_)?(time|seconds|variance|ci|std|score|mos)(_.*)?"
)


@dataclass(frozen=True)
class Rows:
    """`cells` has the columns that play no role, as `cell_key` gives them, and `shown` as they were typed."""

    path: Path
    curves: Mapping[tuple[str, str], np.ndarray]
    bitrates: np.ndarray
    cells: pd.DataFrame
    shown: pd.DataFrame
    roles: Mapping[str, Sequence[str]]


def check_curves(rows: Rows, ignored: Collection[str]) -> tuple[list[str], bool]:
    """Refuse if a column tells a curve's rows apart.

    Returns the columns of sizes that make up ladders, and whether the user has joined several curves.
    """
    splits = {name: split for name in rows.cells if (split := _split_curves(rows, name))}
    sizes = {name: [len(group) for groups in splits[name].values() for group in groups] for name in splits}
    joined = [name for name in splits if name in ignored and max(sizes[name]) > 1]
    splits = {name: splits[name] for name in splits if name not in ignored and not _is_harmless(rows, name)}
    ladders = [name for name in splits if _makes_ladders(rows, name, splits[name].values())]
    suspects = []
    for name in (name for name in splits if name not in ladders):
        numeric = _is_numeric(rows.cells[name])
        # Most values of a measurement come once, even if some curve has few.
        if numeric and np.median(sizes[name]) < 2:
            continue
        causes = joined + ladders * (numeric or name == SERIES)
        cells, cause_cells = rows.cells[name].to_numpy(), rows.cells[causes].to_numpy()
        for key, groups in splits[name].items():
            curve = rows.curves[key]
            # A width goes with its height, and file names with either.
            if causes and (name == SERIES or _follows(cells[curve], cause_cells[curve])):
                continue
            if _are_curves(name, groups, by_chance=numeric or "" in cells[curve]):
                # The coarsest column is the likeliest cause, and a guess from file names the last.
                suspects.append(((name == SERIES, len(groups), numeric, name == FILE_COLUMN), name, key))
                break
    if suspects:
        raise _several_curves(rows, *min(suspects)[1:])
    is_joined = bool(joined) or rows.roles["bitrate"][0] in ignored
    if not is_joined:
        _check_repeats(rows, ladders)
    return ladders, is_joined


def check_dropped(path: Path, codec: str, curve: Curve, bitrate: str) -> None:
    """Refuse if the points that a curve drops make a curve themselves."""
    dropped = [point for point in curve.dropped if point.reason == DROP_REASONS[PointStatus.DOMINATED]]
    if len(dropped) >= max(3, len(curve.bitrates) / 2):
        rates, qualities, _ = zip(*dropped, strict=True)
        if not Curve.from_points(rates, qualities, direction=curve.direction).dropped:
            raise _unnamed_curves(
                path, f"{len(dropped)} points of {codec!r} form a second curve below the rest", bitrate
            )


def check_ladders(rows: Rows, sizes: list[str], qualities: pd.DataFrame) -> None:
    """Refuse ladders whose rungs were each scored at their own size, where the scores betray that.

    At one size, the top rung beats a smaller picture that has under half its bitrate.
    """
    signs = {name: {"higher": 1, "lower": -1}.get(direction_of(name) or "") for name in qualities}
    signed_qualities = np.array([sign * qualities[name] for name, sign in signs.items() if sign])
    labels = rows.cells[sizes[0]].to_numpy()
    for (sequence, codec), curve in rows.curves.items() if len(signed_qualities) else ():
        if not len(curve):
            continue
        top = curve[rows.bitrates[curve].argmax()]
        cheap = curve[(labels[curve] != labels[top]) & (rows.bitrates[curve] < rows.bitrates[top] / 2)]
        for row in cheap[(signed_qualities[:, cheap] > signed_qualities[:, [top]]).all(0)]:
            shown = rows.shown[sizes[0]]
            raise GpuqaError(
                f"{rows.path}: in the ladder of {codec!r}{f' on {sequence}' if sequence else ''}, "
                f"{sizes[0]} {shown[row]} beats {shown[top]} with under half the bitrate, so each rung seems "
                "to be scored at its own size; score all against the full-size source, or give "
                f"{' '.join(f'--ignore {shell_word(name)}' for name in sizes)} if they were"
            )


def _follows(cells: np.ndarray, causes: np.ndarray) -> bool:
    """Whether rows with the same `causes` always have the same cell."""
    keys = list(map(tuple, causes))
    return len(set(zip(keys, cells, strict=True))) == len(set(keys))


def _is_harmless(rows: Rows, name: str) -> bool:
    return _controls_rate(rows, name) or bool(_REMARK.fullmatch(column_key(name)))


def _controls_rate(rows: Rows, name: str) -> bool:
    return bool(_RATE_CONTROL.fullmatch(column_key(name)) and rows.cells[name].str.match(r"\D*\d|$").all())


def _is_numeric(cells: pd.Series) -> bool:
    return all(readings(cell) for cell in cells.unique() if cell)


def _split_curves(rows: Rows, name: str) -> dict[tuple[str, str], list[np.ndarray]]:
    """For each curve in which a column varies, the bitrates that go with each value, the lowest first."""
    column, split = rows.cells[name].to_numpy(), {}
    for key, curve in rows.curves.items():
        if len(values := set(column[curve])) > 1:
            groups = (np.sort(rows.bitrates[curve[column[curve] == value]]) for value in values)
            split[key] = sorted(groups, key=tuple)
    return split


def _are_curves(name: str, groups: list[np.ndarray], *, by_chance: bool) -> bool:
    *_, second, most = sorted(map(len, groups))
    interleaved = any(lower[-1] >= upper[0] for lower, upper in pairwise(groups))
    if _OUTCOME.fullmatch(column_key(name)):
        return second >= 3 and interleaved
    if name in (SERIES, FILE_COLUMN):  # One curve may well be named, or saved, in pieces.
        return second >= 3 or (second >= 2 and interleaved)
    return (second if by_chance else most) >= 2


def _makes_ladders(rows: Rows, name: str, split: Iterable[list[np.ndarray]]) -> bool:
    """Whether each picture size has its own rungs, and too few of them to be a curve."""
    key = column_key(name)
    if not _SIZE.fullmatch(key) or (key == "size" and _is_numeric(rows.cells[name])):
        return False
    for groups in split:
        counts, middles = sorted(map(len, groups)), np.sort([np.log(group).mean() for group in groups])
        if counts[0] >= 3 or counts[-2] >= 4 or (counts[-1] > 1 and np.diff(middles).min() < np.log(1.1)):
            return False
    return True


def _several_curves(rows: Rows, name: str, key: tuple[str, str]) -> GpuqaError:
    values = ", ".join(map(repr, rows.shown[name][rows.curves[key]].unique()[:4]))
    codec = [] if name in (SERIES, FILE_COLUMN) else rows.roles["codec"]
    return GpuqaError(
        f"{rows.path}: the points of {key[1]!r} differ in {name!r} ({values}), so they are several curves; "
        f"keep them apart with {column_option('sequence', [*rows.roles['sequence'], name])} or "
        f"{column_option('codec', [*codec, name])}, pick one with --where {shell_word(name + '=VALUE')}, "
        f"or take the best points of all with --ignore {shell_word(name)}"
    )


def _check_repeats(rows: Rows, ladders: list[str]) -> None:
    """Rate points that come round again betray several curves, even if no column names them."""
    controls = [name for name in rows.cells if _controls_rate(rows, name)]
    bitrate = rows.roles["bitrate"][0]
    cells = rows.cells.assign(**{bitrate: rows.bitrates})
    names: list[str]
    for names in filter(None, [controls, [bitrate]]):
        is_given = (cells[names] != "").any(axis=1).to_numpy()
        settings, rungs = (
            cells.groupby(keys, dropna=False).ngroup().to_numpy() for keys in (names, [*names, *ladders])
        )
        for (_, codec), curve in rows.curves.items():
            given = curve[is_given[curve]]
            repeated = np.delete(given, np.unique(rungs[given], return_index=True)[1])
            if 3 * len(repeated) >= len(curve) and len(set(settings[repeated])) > 1:
                raise _unnamed_curves(rows.path, f"{codec!r} repeats its values of {names[0]!r}", names[0])


def _unnamed_curves(path: Path, sign: str, name: str) -> GpuqaError:
    return GpuqaError(
        f"{path}: {sign}, so it has several curves; give them a column that tells them apart, with "
        f"--column sequence=NAME, or take the best points of all with --ignore {shell_word(name)}"
    )
