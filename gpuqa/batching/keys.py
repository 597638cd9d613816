"""All that decides a pair's scores. A stored pair is reused only under the same."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from gpuqa.batching.pairs import FilePair
from gpuqa.core import GpuqaError
from gpuqa.metrics import METRICS, Metric
from gpuqa.scoring import metric_digest
from gpuqa.video import PairingOptions, files_of, filter_files

_DEFAULTS = {"planes": "yuv", "backend": "auto", "nvdec": False, **asdict(PairingOptions())}
# The key of format 1 held every one of these, whatever its value.
_FIRST_OPTIONS = {
    *("metric_options", "planes", "backend", "nvdec", "size", "pix_fmt", "fps", "start", "frames", "every"),
    *("offset", "shortest", "pair", "crop_ref", "crop_dist", "stretch", "keep_range", "matrix"),
    *("allow_damaged", "scale", "crop", "filter_ref", "filter_dist", "no_film_grain"),
}
_AS_IN_FIRST_FORMAT = {"keep_fields", "ignore_alpha"}  # They ask for what was always done then.


def fingerprint(path: str) -> str:
    """Changes when any file of an input is written or replaced. A hash would take longer than PSNR."""
    stamps = []
    with suppress(OSError, GpuqaError, ValueError):
        for status in map(Path.stat, files_of(path)):
            stamps.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino))
    return _digest(stamps)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


class Keys:
    """`options` are the keywords of `compare` that can change a score."""

    def __init__(self, metrics: list[Metric], options: Mapping[str, Any]) -> None:
        self._stamp, given = cache(fingerprint), options["metric_options"]
        versions = [(metric.name, metric.version) for metric in metrics]
        changed = {name: options[name] for name, default in _DEFAULTS.items() if options[name] != default}
        by_metric = sorted(each for name, own in given.items() for each in _changed(METRICS.get(name), own))
        plugins = [
            digest for metric in metrics if (digest := metric_digest(metric, given.get(metric.name, {})))
        ]
        read_by_filters = [fingerprint(str(path)) for path in filter_files(options)]
        values = [str(value) for each in given.values() for value in each.values()]
        models = [fingerprint(value) for value in values if os.path.isfile(value)]  # noqa: PTH113 - never raises
        self._settings = ascii(
            (versions, sorted(changed.items()), by_metric, sorted(models), plugins, read_by_filters)
        )

        first = {name: options[name] for name in _FIRST_OPTIONS} | {"offset": options["offset"] or 0}
        existed = changed.keys() <= _FIRST_OPTIONS | _AS_IN_FIRST_FORMAT
        self._first_settings = repr(("0.2.0", versions, sorted(first.items()), models)) if existed else None
        self.covers_more_than_first_format = bool(plugins or read_by_filters)

    def of(self, pair: FilePair) -> str:
        return _digest((self._settings, *map(self._stamp, pair)))

    def in_first_format(self, pair: FilePair) -> str:
        """What gpuqa 0.2.0 would have stored it under."""
        return _digest((self._first_settings, *map(self._stamp, pair)))


def _changed(metric: Metric, given: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    resolved = metric.resolve_options(given)
    return [
        (metric.name, key, str(value))
        for key, value in given.items()
        if resolved[key] != metric.options[key].default
    ]
