"""The keys under which a batch stores its pairs."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from gpuqa.batching.pairs import FilePair
from gpuqa.metrics import Metric
from gpuqa.scoring import ScoringSettings, digest_of, fingerprint

# The key of format 1 held every one of these, whatever its value.
_FIRST_OPTIONS = {
    *("metric_options", "planes", "backend", "nvdec", "size", "pix_fmt", "fps", "start", "frames", "every"),
    *("offset", "shortest", "pair", "crop_ref", "crop_dist", "stretch", "keep_range", "matrix"),
    *("allow_damaged", "scale", "crop", "filter_ref", "filter_dist", "no_film_grain"),
}
_AS_IN_FIRST_FORMAT = {"keep_fields", "ignore_alpha"}  # They ask for what was always done then.


class Keys:
    """`options` are the keywords of `compare` that can change a score."""

    def __init__(self, metrics: list[Metric], options: Mapping[str, Any]) -> None:
        settings = ScoringSettings.of(metrics, options)
        self._stamp, self._settings = cache(fingerprint), settings.text
        first = {name: options[name] for name in _FIRST_OPTIONS} | {"offset": options["offset"] or 0}
        existed = dict(settings.options).keys() <= _FIRST_OPTIONS | _AS_IN_FIRST_FORMAT
        as_first = "0.2.0", settings.versions, sorted(first.items()), settings.models
        self._first_settings = repr(as_first) if existed else None
        self.covers_more_than_first_format = bool(settings.plugins or settings.filter_files)

    def of(self, pair: FilePair) -> str:
        return digest_of((self._settings, *map(self._stamp, pair)))

    def in_first_format(self, pair: FilePair) -> str:
        """What gpuqa 0.2.0 would have stored it under."""
        return digest_of((self._first_settings, *map(self._stamp, pair)))
