"""Structural similarity, after Wang, Bovik, Sheikh and Simoncelli (2004)."""

import operator
from typing import Any

from gpuqa_kernels.constants import SSIM_WINDOW

from gpuqa.metrics.interface import Column, Option
from gpuqa.metrics.plane_metric import PlaneMetric
from gpuqa.operations import FrameFunction, Link, Operation

_MOST_DOWNSCALE = 64


def _parse_downscale(value: Any) -> int | str:
    if value == "auto":
        return "auto"
    factor = int(value) if isinstance(value, str) else operator.index(value)
    if isinstance(value, bool) or not 1 <= factor <= _MOST_DOWNSCALE:
        raise ValueError(value)
    return factor


_OPERATION = Operation(
    name="ssim",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba", floats=True), Link("triton", floats=True)),
    least_size=lambda options: SSIM_WINDOW * (1 if options["downscale"] == "auto" else options["downscale"]),
    cases=({"downscale": 1}, {"downscale": 2}, {"downscale": 3}),
    cpu_nanoseconds=6,
)
_DOWNSCALE = Option(1, f"auto, or an integer factor from 1 to {_MOST_DOWNSCALE}", _parse_downscale)

METRICS = (
    PlaneMetric(
        name="ssim",
        description="Structural similarity with an 11x11 Gaussian window (Wang et al. 2004)",
        columns=(Column("ssim", "", "higher", cap=1.0),),
        operation=_OPERATION,
        options={"downscale": _DOWNSCALE},
    ),
)
