"""Scores in the forms that standards bodies quote, made from those of each frame."""

from collections.abc import Mapping

import numpy as np

from gpuqa.analysis.curves import ceiling_of, metric_of
from gpuqa.metrics import PSNR_CAP_DB, decibels

SSIM_METRICS = ("ssim", "ms_ssim", "ssim_ffmpeg")
GLOBAL_PSNR = "psnr_global"
_IN_DECIBELS = {*(f"{name}_db" for name in SSIM_METRICS), GLOBAL_PSNR}


def cap_of(column: str) -> float | None:
    """As `ceiling_of`, for these columns too."""
    return PSNR_CAP_DB if metric_of(column) in _IN_DECIBELS else ceiling_of(column)


def ssim_decibels(ssim: np.ndarray) -> np.ndarray:
    """-10 log10(1 - SSIM), with PSNR's cap."""
    return decibels(1 - ssim, 1)


def global_psnr(per_frame: Mapping[str, np.ndarray], column: str) -> float:
    """The PSNR of the frames' mean squared error, which `compare` gives as that column's `global`."""
    if column == "psnr_yuv":
        return float(
            np.average([global_psnr(per_frame, f"psnr_{plane}") for plane in "yuv"], weights=(6, 1, 1))
        )
    psnr = per_frame[column]
    errors = np.where(psnr < PSNR_CAP_DB, 10 ** (-psnr / 10), 0)
    return float(decibels(errors.mean(keepdims=True), 1)[0])
