"""The registry of metrics, and the built-in ones. Importing this loads no torch."""

import importlib
from collections.abc import Iterable, Iterator

from gpuqa.core import GpuqaError, Registry
from gpuqa.metrics.interface import Metric

# Each is a folder of `builtin` that lists its metrics as `METRICS`.
_FOLDERS = (
    *("differences", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "vqm", "vmaf", "cambi"),
    *("ssimulacra2", "xpsnr", "psnr_hvs", "ciede2000", "delta_e_itp", "cvvdp"),
)


def built_in_metrics() -> Iterator[Metric]:
    for folder in _FOLDERS:
        yield from importlib.import_module(f"gpuqa.metrics.builtin.{folder}").METRICS


METRICS: Registry[Metric] = Registry("metric", "gpuqa.metrics", Metric, built_in_metrics())


def find_metrics(names: str | Iterable[str]) -> list[Metric]:
    """The metrics in a list of names, or in one text with commas, each once."""
    given = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not any(given):
        raise GpuqaError("no metric is named; give one or more, such as psnr,ssim")
    return [METRICS.get(name) for name in dict.fromkeys(given) if name]
