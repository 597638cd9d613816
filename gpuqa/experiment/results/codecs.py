"""Setting a run's codecs against its reference on the original sequences."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from gpuqa.analysis import (
    ABSENT,
    CurveTable,
    MetricCurves,
    bjontegaard_deltas,
    compare_with_anchor,
    on_envelope,
    over_sequences,
    steadiness,
)
from gpuqa.experiment.run_info import ORIGINAL, RunInfo


def _originals(table: CurveTable) -> tuple[np.ndarray, pd.DataFrame]:
    numbers = np.flatnonzero(table.keys["analyzer"] == ORIGINAL)
    return numbers, table.keys.iloc[numbers]


def _bitrate_ranges(keys: pd.DataFrame, info: RunInfo) -> np.ndarray:
    ranges = np.tile(np.array(info.bitrate_range or (0, np.inf), float), (len(keys), 1))
    for name, use_case in info.use_cases.items():
        if use_case.bitrate_range:
            ranges[keys["use_case"] == name] = use_case.bitrate_range
    return ranges


def _with_metric_order(rows: pd.DataFrame, metrics: Sequence[MetricCurves]) -> pd.DataFrame:
    return rows.astype({"metric": pd.CategoricalDtype([metric.column for metric in metrics])})


def codec_comparison(
    table: CurveTable, metrics: Sequence[MetricCurves], info: RunInfo, method: str
) -> pd.DataFrame:
    """Each codec against the reference at the same preset, for each sequence and metric column."""
    own, keys = _originals(table)
    pairs = own, table.find(keys, codec=info.reference), _bitrate_ranges(keys, info)
    parts = [
        compare_with_anchor(table, metrics, *pairs, method),
        bjontegaard_deltas(table, metrics, *pairs),
        steadiness(table, [metric.column for metric in metrics], own),
    ]
    return _with_metric_order(pd.concat(parts, axis=1), metrics)


def speed_tradeoff(
    table: CurveTable,
    metrics: Sequence[MetricCurves],
    info: RunInfo,
    combinations: Collection[str],
    method: str,
) -> pd.DataFrame:
    """All presets of a use case on one scale, that of the reference's first preset, and their envelope."""
    own, keys = _originals(table)
    anchors = np.full(len(own), ABSENT)
    for preset in keys["preset"].cat.categories:
        anchors = np.where(anchors == ABSENT, table.find(keys, codec=info.reference, preset=preset), anchors)
    comparison = compare_with_anchor(table, metrics, own, anchors, _bitrate_ranges(keys, info), method)
    rows = over_sequences(_with_metric_order(comparison, metrics), method)

    # An average with gaps covers other sequences than the rest, so it can beat nobody.
    times = rows["relative_time"].where(rows["bitrate_complete"] & rows["time_complete"]).to_numpy(float)
    bitrates, envelope = rows["relative_bitrate"].to_numpy(float), np.zeros(len(rows), bool)
    contests = rows.groupby(
        ["use_case", "metric", rows["codec"].isin(combinations).to_numpy()], observed=True
    )
    for members in contests.indices.values():
        envelope[members] = on_envelope(times[members], bitrates[members])
    return rows.assign(envelope=envelope)
