"""The CSV files in a run's folder. A run checks these names before it loads the analysis."""

from pathlib import Path

from gpuqa.core import Kind, csv_kind

TABLE_NAMES = (
    *("points", "levels", "scores", "final_scores", "comparison", "summary", "tradeoff", "speeds"),
    *("brightness", "gops", "frame_types", "regression", "option_levels", "bd_rates", "hulls"),
    *("size_changes", "ladder", "weaknesses"),
)
RUN_TABLE = csv_kind("run", r"(?=[^\n]*\buse_case\b)(?=[^\n]*\bpreset\b)")


def table_outputs(folder: Path) -> list[tuple[Path, Kind]]:
    return [(folder / f"{name}.csv", RUN_TABLE) for name in TABLE_NAMES]
