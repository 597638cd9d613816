"""All that decides a pair's scores. Stored scores are reused only under the same."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

from gpuqa.core import GpuqaError
from gpuqa.jobs import plugin_digest, stamp_of
from gpuqa.metrics import METRICS, Metric, built_in_metrics
from gpuqa.operations import Options
from gpuqa.video import PairingOptions, files_of, filter_files

_DEFAULTS = {"planes": "yuv", "backend": "auto", "nvdec": False, **asdict(PairingOptions())}


def digest_of(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def fingerprint(path: str) -> str:
    """Changes when any file of an input is written or replaced. A hash would take longer than PSNR."""
    stamps: list[tuple[int, ...]] = []
    with suppress(OSError, GpuqaError, ValueError):
        stamps += map(stamp_of, files_of(path))
    return digest_of(stamps)


def metric_digest(metric: Metric, options: Options) -> str:
    """Empty for a built-in metric, whose `version` says when it changed."""
    if any(metric is built_in for built_in in built_in_metrics()):
        return ""
    return plugin_digest(metric, metric.files(metric.resolve_options(options)) if metric.files else ())


class ScoringSettings(NamedTuple):
    """Only what differs from its default, so that a new option leaves stored keys as they are."""

    versions: list[tuple[str, Any]]
    options: list[tuple[str, Any]]
    metric_options: list[tuple[str, str, str]]
    models: list[str]
    plugins: list[str]
    filter_files: list[str]

    @classmethod
    def of(cls, metrics: Iterable[Metric], options: Mapping[str, Any]) -> "ScoringSettings":
        """`options` are the keywords of `compare`."""
        given = options["metric_options"]
        values = [str(value) for own in given.values() for value in own.values()]
        return cls(
            [(metric.name, metric.version) for metric in metrics],
            sorted((name, options[name]) for name, default in _DEFAULTS.items() if options[name] != default),
            sorted(change for name, own in given.items() for change in _changed(METRICS.get(name), own)),
            [fingerprint(value) for value in values if os.path.isfile(value)],  # noqa: PTH113 - never raises
            [found for metric in metrics if (found := metric_digest(metric, given.get(metric.name, {})))],
            [fingerprint(str(path)) for path in filter_files(options)],
        )

    @property
    def text(self) -> str:
        return ascii(tuple(self._replace(models=sorted(self.models))))


def _changed(metric: Metric, given: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    resolved = metric.resolve_options(given)
    return [
        (metric.name, key, str(value))
        for key, value in given.items()
        if resolved[key] != metric.options[key].default
    ]
