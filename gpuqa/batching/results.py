"""What a batch found, and `summary.csv`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpuqa.core import as_text, csv_kind, write_csv
from gpuqa.metrics import Column, headline_statistic

SUMMARY_NAME = "summary.csv"
SUMMARY = csv_kind("batch", r"reference,distorted,frames,bitrate_kbps,[^\n]*notes,error")


@dataclass(frozen=True)
class PairResult:
    """The scores of one pair, or else its `error`."""

    reference: str
    distorted: str
    frames: int | None = None
    bitrate_kbps: float | None = None
    summary: dict[str, dict[str, float]] = field(default_factory=dict)  # By column, then by statistic.
    notes: list[str] = field(default_factory=list)
    error: str = ""
    frames_file: str = ""  # Its per-frame scores, within the batch's folder.
    note_codes: list[str] = field(default_factory=list)  # In the order of `notes`; none from gpuqa 0.2.0.
    read_as: dict[str, dict[str, Any]] = field(default_factory=dict)  # As in `compare`'s results.

    def statistic(self, column: str) -> str:
        """`global` where frames at the cap lift the column's mean, and otherwise `mean`."""
        return headline_statistic(self.summary.get(column, {}))

    def score(self, column: str) -> float | None:
        """That statistic, which is the one in `summary.csv`."""
        return self.summary.get(column, {}).get(self.statistic(column))


@dataclass(frozen=True, repr=False)
class Batch:
    """A result for each pair, in the order given. `reused` of them were in the folder already."""

    results: list[PairResult]
    columns: tuple[Column, ...]
    reused: int
    unpaired: list[str]
    notes: list[str]
    unencoded: list[str] = field(default_factory=list)  # References, or folders, that lack an encode.

    @property
    def failures(self) -> list[PairResult]:
        return [result for result in self.results if result.error]

    def __repr__(self) -> str:
        return f"Batch(pairs={len(self.results)}, failed={len(self.failures)}, reused={self.reused})"


def write_summary(found: Batch, folder: Path) -> None:
    names = [column.name for column in found.columns]
    rows = (
        [
            *(as_text(result.reference), as_text(result.distorted), result.frames, result.bitrate_kbps),
            *(result.score(name) for name in names),
            *(as_text("; ".join(result.notes)), as_text(result.error)),
        ]
        for result in found.results
    )
    header = ["reference", "distorted", "frames", "bitrate_kbps", *names, "notes", "error"]
    write_csv(folder / SUMMARY_NAME, header, rows, SUMMARY)
