"""Which closed-loop streams to make, and how their curves compare."""

import re
from collections.abc import Sequence

import pandas as pd

from gpuqa.analysis import Curve, ceiling_of, compare_curves
from gpuqa.core import unknown_name
from gpuqa.rdmodels.catalog import Combination

EXACT = "exact bits"  # The same control with no model: it is told what each quantiser really gives.
QUALITY_COLUMNS = ("psnr_y", "psnr_yuv", "ssim_y")
# By the name of each controller's table: one lambda, then even spending.
STREAM_FOLDERS = {"lambda_loop": "lambda_streams", "closed_loop": "streams"}


def steering_combinations(names: Sequence[str], available: Sequence[Combination]) -> list[Combination]:
    """A model's name alone stands for it with `average`, or else with the first updater that it has."""
    by_name: dict[str, Combination] = {}
    for combination in available:
        if combination.model.name not in by_name or combination.updater_name == "average":
            by_name[combination.model.name] = combination
    groups = {"all": list(available), "none": []}
    if not names:
        return list(by_name.values())
    groups |= {name: [combination] for name, combination in by_name.items()} | {
        combination.name: [combination] for combination in available
    }
    if unknown := [name for name in names if name not in groups]:
        raise unknown_name("closed-loop choice", unknown[0], groups)
    return list({combination.name: combination for name in names for combination in groups[name]}.values())


def stream_name(name: str, kbps: float) -> str:
    stem = re.sub(r"\W+", "-", name).strip("-")[:50]
    return f"{stem or 'model'}-{kbps:.10g}k.m2v"


def stream_paths(steering: Sequence[Combination], bitrates: Sequence[float]) -> list[str]:
    """Of every stream that the closed loops write, below the output folder."""
    names = [EXACT, *(combination.name for combination in steering)]
    return [
        f"{folder}/{stream_name(name, kbps)}"
        for folder in STREAM_FOLDERS.values()
        for name in names
        for kbps in bitrates
    ]


def _curve(points: pd.DataFrame, column: str) -> Curve:
    return Curve.from_points(points["bitrate_kbps"], points[column], ceiling=ceiling_of(column))


def even_spending_ratio(by_lambda: pd.DataFrame, even: pd.DataFrame) -> float | None:
    """The bitrate that even spending needs for the psnr_y of one lambda, when both know the real values."""
    tested, anchor = (_curve(table[table["name"] == EXACT], "psnr_y") for table in (even, by_lambda))
    return compare_curves(tested, anchor, "geometric").bitrate_ratio


def summarise(points: pd.DataFrame, label: str) -> tuple[pd.DataFrame, list[str]]:
    """Each name's mean rate errors and bitrate ratios to the exact control; and what not to trust."""
    columns = [column for column in QUALITY_COLUMNS if column in points]
    groups = dict(iter(points.groupby("name", sort=False)))
    rows, cautions = [], []
    for name, own in groups.items():
        row = {
            "name": name,
            "bitrate_error": own["bitrate_error"].abs().mean(),
            "frame_error": own["frame_error"].mean(),
        }
        for column in columns:
            comparison = compare_curves(_curve(own, column), _curve(groups[EXACT], column), "geometric")
            row[f"ratio_{column}"] = comparison.bitrate_ratio or float("nan")
            if column == columns[0] and name != EXACT:
                # Without the advice, which names an option that rdmodels does not have.
                problems = (
                    [comparison.reason.arguments["cause"]] if comparison.reason else comparison.warnings
                )
                cautions += [f"{label}, {name}, {column}: {problem}" for problem in problems]
        rows.append(row)
    unreachable = groups[EXACT].query("abs(bitrate_error) > 0.1")
    cautions += [
        f"{label}: even with exact bits the encoder gives {point.bitrate_kbps:,.0f} kbit/s for a "
        f"target of {point.target_kbps:,g}, so rate errors there say little about the models"
        for point in unreachable.itertuples()
    ]
    return pd.DataFrame(rows), cautions
