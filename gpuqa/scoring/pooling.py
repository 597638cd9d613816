"""From per-frame scores to a summary."""

from collections.abc import Mapping

import numpy as np

STATISTICS = ("mean", "min", "max", "std", "median", "p1", "p5")


def summarise(scores: Mapping[str, np.ndarray], peak: int) -> dict[str, dict[str, float]]:
    summary = {name: _statistics(values) for name, values in scores.items()}
    for name, value in _global_psnr(summary, peak).items():
        summary[name]["global"] = value
    return summary


def _statistics(values: np.ndarray) -> dict[str, float]:
    pooled = (values.mean(), values.min(), values.max(), values.std(), *np.percentile(values, (50, 1, 5)))
    return dict(zip(STATISTICS, map(float, pooled), strict=True))


def _global_psnr(summary: Mapping[str, Mapping[str, float]], peak: int) -> dict[str, float]:
    """The PSNR of the mean squared error over all frames, which is what FFmpeg prints."""
    import torch

    from gpuqa.metrics.catalog import PSNR
    from gpuqa.metrics.definitions.differences import decibels

    errors = {plane: summary[f"mse_{plane}"]["mean"] for plane in "yuv" if f"mse_{plane}" in summary}
    values = decibels(torch.tensor(list(errors.values()), dtype=torch.float64), peak).tolist()
    pooled = {f"psnr_{plane}": value for plane, value in zip(errors, values, strict=True)}
    if "psnr_yuv" in summary and PSNR.yuv_weights:
        pooled["psnr_yuv"] = float(np.average(values, weights=PSNR.yuv_weights(())))
    return pooled
