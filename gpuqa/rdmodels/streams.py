"""Which closed-loop streams to make, and how their curves compare."""

import re
from collections.abc import Sequence

import pandas as pd

from gpuqa.analysis.curves import Curve, ceiling_of
from gpuqa.analysis.ratios import compare_curves
from gpuqa.core.errors import unknown_name
from gpuqa.rdmodels.catalog import Combination

EXACT = "exact bits"  # The same control with no model: it is told what each quantiser would really cost.
QUALITY_COLUMNS = ("psnr_y", "psnr_yuv", "ssim_y")


def steering_combinations(names: Sequence[str], available: Sequence[Combination]) -> list[Combination]:
    """A model's name alone stands for it with `average`, or else with the first updater that it has."""
    by_name: dict[str, Combination] = {}
    for each in available:
        if each.model.name not in by_name or each.updater_name == "average":
            by_name[each.model.name] = each
    groups = {"all": list(available), "none": []}
    if not names:
        return list(by_name.values())
    groups |= {name: [each] for name, each in by_name.items()} | {each.name: [each] for each in available}
    if unknown := [name for name in names if name not in groups]:
        raise unknown_name("closed-loop choice", unknown[0], groups)
    return list({each.name: each for name in names for each in groups[name]}.values())


def stream_name(name: str, kbps: float) -> str:
    stem = re.sub(r"\W+", "-", name).strip("-")[:50]
    return f"{stem or 'model'}-{kbps:.10g}k.m2v"


def summarise(points: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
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
            tested, exact = (
                Curve.from_points(each["bitrate_kbps"], each[column], ceiling=ceiling_of(column))
                for each in (own, groups[EXACT])
            )
            comparison = compare_curves(tested, exact)
            row[f"ratio_{column}"] = comparison.bitrate_ratio or float("nan")
            if column == columns[0] and name != EXACT:
                problems = [comparison.reason] if comparison.reason else comparison.warnings
                cautions += [f"closed loop, {name}, {column}: {problem}" for problem in problems]
        rows.append(row)
    unreachable = groups[EXACT].query("abs(bitrate_error) > 0.1")
    cautions += [
        f"closed loop: even with exact bits the encoder gives {point.bitrate_kbps:,.0f} kbit/s for a "
        f"target of {point.target_kbps:,g}, so rate errors there say little about the models"
        for point in unreachable.itertuples()
    ]
    return pd.DataFrame(rows), cautions
