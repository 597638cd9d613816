"""Codecs against the reference on each original sequence: bitrate, time and steadiness."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis.caveats import Caveat, where
from gpuqa.analysis.curve_table import SERIES, CurveTable, MetricCurves, row_means
from gpuqa.analysis.ratios import HEADLINE, bd_quality


def compare_with_anchor(
    table: CurveTable,
    metrics: Sequence[MetricCurves],
    own: np.ndarray,
    anchors: np.ndarray,
    bitrate_ranges: np.ndarray,
    method: str,
) -> pd.DataFrame:
    """A row for each of the curves numbered `own` and each metric, against the curves numbered `anchors`."""
    relative_time, time_caveats = _relative_times(table, own, anchors)
    series = table.keys[SERIES].iloc[own]
    parts = []
    for curves in metrics:
        ratios = curves.compare(own, anchors, method, bitrate_ranges)
        parts.append(
            series.assign(
                metric=curves.column,
                relative_bitrate=ratios.ratio,
                quality_low=ratios.low,
                quality_high=ratios.high,
                overlap=ratios.overlap,
                relative_time=relative_time,
                caveats=ratios.caveats | time_caveats,
            )
        )
    return pd.concat(parts, ignore_index=True)


def _relative_times(table: CurveTable, own: np.ndarray, anchors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Time over the reference's. There is none if an encode is missing, or if two machines took part."""
    seconds = row_means(table.by_curve(table.points["encode_seconds"]))
    seconds[table.incomplete | (seconds <= 0)] = np.nan
    machines = table.by_curve(table.points["machine"].cat.codes)
    both = np.hstack([machines[own], machines[anchors]])
    rough = (table.by_curve(table.points["timed"]) == 0).any(1)

    ratio = seconds[own] / seconds[anchors]
    mixed = np.isfinite(ratio) & (np.fmin.reduce(both, axis=1) != np.fmax.reduce(both, axis=1))
    ratio[mixed] = np.nan
    is_rough = np.isfinite(ratio) & (rough[own] | rough[anchors])
    return ratio, where(mixed, Caveat.MIXED_MACHINES) | where(is_rough, Caveat.ROUGH_TIME)


def steadiness(table: CurveTable, columns: Sequence[str], own: np.ndarray) -> pd.DataFrame:
    """Speed, bitrate handling and per-frame variance, in the row order of `compare_codecs`."""
    points = table.points
    to_target = table.by_curve(points["bitrate_kbps"] / points["target_kbps"])[own]
    frame_seconds = row_means(table.by_curve(points["encode_seconds"] / points["frames"])[own])
    shared = pd.DataFrame(
        {
            "frames_per_second": 1 / np.where(frame_seconds > 0, frame_seconds, np.nan),
            "to_target_mean": row_means(to_target),
            "to_target_least": np.fmin.reduce(to_target, axis=1),
            "to_target_most": np.fmax.reduce(to_target, axis=1),
        }
    )
    absent = pd.Series(np.nan, points.index)  # A score of the whole clip has none.
    variances = (row_means(table.by_curve(points.get(f"{name}_variance", absent))[own]) for name in columns)
    return pd.concat([shared.assign(quality_variance=variance) for variance in variances], ignore_index=True)


def bjontegaard_deltas(
    table: CurveTable,
    metrics: Sequence[MetricCurves],
    own: np.ndarray,
    anchors: np.ndarray,
    bitrate_ranges: np.ndarray,
) -> pd.DataFrame:
    """BD-rate and BD-quality, in the row order of `compare_codecs`."""
    deltas = np.empty((len(metrics), len(own), 2))
    for delta, metric in zip(deltas, metrics, strict=True):
        delta[:, 0] = 100 * (metric.compare(own, anchors, HEADLINE, bitrate_ranges).ratio - 1)
        delta[:, 1] = bd_quality(*metric.pair(own, anchors, bitrate_ranges), metric.min_overlap)
    return pd.DataFrame(deltas.reshape(-1, 2), columns=["bd_rate_percent", "bd_quality"])
