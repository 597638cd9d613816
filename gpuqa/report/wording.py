"""Numbers and lists as text."""

import math
from collections.abc import Iterable, Sequence

from gpuqa.report.blocks import Finding

MOST_CAUTIONS = 12


def number(value: float | None, spec: str) -> str:
    return "n/a" if value is None or not math.isfinite(value) else format(value, spec)


def span(ends: Sequence[float] | None, spec: str) -> str:
    if ends is None or not all(map(math.isfinite, ends)):
        return "n/a"
    return f"{ends[0]:{spec}} to {ends[1]:{spec}}"


def cautions(notes: Iterable[str]) -> list[Finding]:
    """A finding for each distinct note, up to the number that a reader will still read."""
    distinct = list(dict.fromkeys(notes))
    shown = [f"{note.removesuffix('.')}." for note in distinct[:MOST_CAUTIONS]]
    if len(distinct) > MOST_CAUTIONS:
        shown.append(f"{len(distinct) - MOST_CAUTIONS} more are in the command's output and its JSON.")
    return [Finding(text, caution=True) for text in shown]
