"""From per-frame scores to a summary."""

from collections.abc import Iterator, Mapping

import numpy as np

STATISTICS = ("mean", "min", "max", "std", "median", "p1", "p5", "harmonic_mean")


def summarise(scores: Mapping[str, np.ndarray], pooled: Mapping[str, float]) -> dict[str, dict[str, float]]:
    summary = dict(zip(scores, _statistics(np.array([*scores.values()], np.float64)), strict=True))
    for name, value in pooled.items():
        summary[name]["global"] = value
    return summary


def _statistics(columns: np.ndarray) -> Iterator[dict[str, float]]:
    lowest, last = columns.min(1), columns.shape[1] - 1
    with np.errstate(divide="ignore"):
        # libvmaf's, whose 1 keeps a frame that scores 0 from deciding it alone.
        harmonic = 1 / np.mean(1 / (columns + 1), 1) - 1
    # As np.percentile, which is several times slower and loads numpy.ma.
    ranks, places = np.arange(last + 1.0), np.multiply((0.5, 0.01, 0.05), last)
    percentiles = np.array([np.interp(places, ranks, values) for values in np.sort(columns)]).T
    table = np.array([columns.mean(1), lowest, columns.max(1), columns.std(1), *percentiles, harmonic])
    for row, least in zip(table.T.tolist(), lowest, strict=True):
        yield dict(zip(STATISTICS, row if least > -1 else row[:-1], strict=False))


def badness(direction: str, values: np.ndarray | float) -> np.ndarray:
    """The values, turned so that higher is worse."""
    return (
        np.abs(values) if direction == "zero" else np.multiply(values, -1.0 if direction == "higher" else 1.0)
    )
