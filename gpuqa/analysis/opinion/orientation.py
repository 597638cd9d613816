"""Whether the rows of a wide table are viewers or stimuli, when no header says so."""

import re
from collections.abc import Sequence

import pandas as pd

from gpuqa.analysis.tables.names import label_key
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError

NUMBERED_VIEWER = re.compile(
    r"(user|viewer|obs(erver)?|sub(j|ject)?|participant|rater|assessor|worker|tester|person|vote)"
    r"[ _#.-]*(\d+|\b[a-z])"
)
_INITIAL_AND_NUMBER = re.compile(r"[opsuv][ _-]?\d+")  # But "v1" may be a video, and "s1" a sequence.
_STIMULUS = re.compile(
    r"\.(mp4|mkv|webm|avi|mov|yuv|y4m|ts|26[456]|hevc|ivf|png|jpe?g|bmp)$|\d(k|m|[km]bps|p|fps)(?![a-z])|\d{3}x\d{3}"
    r"|(?<![a-z])(crf|qp|hrc|src|pvs|clip|video|stim(ulus)?|seq(uence)?|image|img|source|ref(erence)?|orig(inal)?"
    r"|[hx]\.?26[3-6]|hevc|avc|vvc|av1|vp[89]|mpeg|divx|xvid|jpeg|low|high)(?![a-z])"
)
_FEWEST_TO_WEIGH = 3
_CLEARLY_MORE = 3


def rows_are_viewers(table: UserTable, label: int, columns: Sequence[int]) -> bool:
    """Names decide. A mere hint in them needs the ratings to agree: stimuli differ more than viewers do."""
    # With no header, the hint is that SUREAL's samples for ITU-T P.910 have a row for each stimulus.
    evidence = _evidence(table, label, columns) if table.headed else -1
    ratings = pd.DataFrame({column: table.numbers(column) for column in columns})
    if abs(evidence) == 1 and min(ratings.shape) >= _FEWEST_TO_WEIGH:
        of_rows, of_columns = ratings.mean(axis=1).var(), ratings.mean().var()
        stimuli, viewers = (of_columns, of_rows) if evidence > 0 else (of_rows, of_columns)
        evidence *= 2 if stimuli > _CLEARLY_MORE * viewers else 1
    if abs(evidence) < 2:
        place = f"column {name!r}" if (name := table.names[label]) else "the header"
        raise _unknown(table, f"{place} does not" if table.headed else "there is no header row to")
    table.note(f"each row is read as a {'viewer' if evidence > 0 else 'stimulus'}; --rows changes that")
    return evidence > 0


def check_header(table: UserTable, label: int, columns: Sequence[int], *, names_viewers: bool) -> None:
    """The corner of a pivot table may name the columns, and not the rows."""
    if columns and _evidence(table, label, columns) * (-1 if names_viewers else 1) > 2:
        raise _unknown(table, f"the names under {table.names[label]!r} contradict it, so the header does not")


def _unknown(table: UserTable, cause: str) -> GpuqaError:
    return GpuqaError(
        f"{table.path}: {cause} say whether each row is a viewer or a stimulus; "
        "give --rows viewers or --rows stimuli"
    )


def _evidence(table: UserTable, label: int, columns: Sequence[int]) -> int:
    """Above zero where the rows look more like viewers than the columns do."""
    return _viewer_likeness(table.cells(label)) - _viewer_likeness(table.headers(columns))


def _viewer_likeness(names: Sequence[str]) -> int:
    keys = [label_key(name) for name in names]
    for pattern, likeness in (
        (NUMBERED_VIEWER.fullmatch, 2),
        (_STIMULUS.search, -2),
        (_INITIAL_AND_NUMBER.fullmatch, 1),
    ):
        if 2 * sum(map(bool, map(pattern, keys))) >= len(keys):
            return likeness
    return 0
