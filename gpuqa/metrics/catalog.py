"""The registry of metrics, and the built-in ones. Importing this loads no torch."""

import importlib
from collections.abc import Iterable, Iterator

from gpuqa.core import GpuqaError, Registry
from gpuqa.metrics.interface import Column, Metric
from gpuqa.video import CONVERSIONS

# Each is a folder of `builtin` that lists its metrics as `METRICS`.
_FOLDERS = (
    *("differences", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "vqm", "vmaf", "cambi"),
    *("ssimulacra2", "xpsnr", "psnr_hvs", "ciede2000", "delta_e_itp", "cvvdp"),
)

METRICS: Registry[Metric] = Registry("metric", "gpuqa.metrics", Metric)
BUILT_IN: tuple[Metric, ...] = tuple(
    METRICS.register(metric)
    for folder in _FOLDERS
    for metric in importlib.import_module(f"gpuqa.metrics.builtin.{folder}").METRICS
)
OPERATIONS = {operation.name: operation for metric in BUILT_IN for operation in metric.operations}
OPERATIONS |= {operation.name: operation for operation in CONVERSIONS}


def find_metrics(names: str | Iterable[str]) -> list[Metric]:
    """The metrics in a list of names, or in one text with commas, each once."""
    given = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not any(given):
        raise GpuqaError("no metric is named; give one or more, such as psnr,ssim")
    return [METRICS.get(name) for name in dict.fromkeys(given) if name]


def all_columns() -> Iterator[tuple[Metric, Column]]:
    """The built-in ones first, so that a search among them loads no plug-in."""
    for metrics in (BUILT_IN, METRICS):
        yield from ((metric, column) for metric in metrics for column in metric.possible_columns())


def describe_column(name: str) -> Column | None:
    """The unit and direction of a column such as `psnr_y`; None if no metric gives it."""
    return next((column for _, column in all_columns() if column.name == name), None)
