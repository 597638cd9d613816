"""From per-frame scores to a summary."""

from collections.abc import Mapping

import numpy as np

STATISTICS = ("mean", "min", "max", "std", "median", "p1", "p5", "harmonic_mean")


def summarise(scores: Mapping[str, np.ndarray], pooled: Mapping[str, float]) -> dict[str, dict[str, float]]:
    summary = {name: _statistics(values) for name, values in scores.items()}
    for name, value in pooled.items():
        summary[name]["global"] = value
    return summary


def _statistics(values: np.ndarray) -> dict[str, float]:
    # As np.percentile, which is several times slower and loads numpy.ma.
    ranks = np.interp(
        np.multiply((0.5, 0.01, 0.05), len(values) - 1), np.arange(len(values)), np.sort(values)
    )
    pooled = (values.mean(), values.min(), values.max(), values.std(), *ranks)
    # libvmaf's, whose 1 keeps a frame that scores 0 from deciding it alone.
    harmonic = [1 / np.mean(1 / (values + 1)) - 1] if values.min() > -1 else []
    return dict(zip(STATISTICS, map(float, (*pooled, *harmonic)), strict=False))


def badness(direction: str, values: np.ndarray | float) -> np.ndarray:
    """The values, turned so that higher is worse."""
    return (
        np.abs(values) if direction == "zero" else np.multiply(values, -1.0 if direction == "higher" else 1.0)
    )
