"""Each codec's bitrate ratio to a reference codec, for every metric, averaged over sequences."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuqa.analysis.bdrate.points import Points
from gpuqa.analysis.curves import Curve
from gpuqa.analysis.ratios import LITTLE_OVERLAP, METHODS, CurveComparison, compare_curves, compare_sets
from gpuqa.analysis.spread import Spread, spread
from gpuqa.analysis.tables import label_key
from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.version import __version__

FORMAT_VERSION = 1
FEW_POINTS = 4


@dataclass(frozen=True)
class CodecRatio:
    """One codec and metric. `ratio` summarises the sequences that gave a number, by geometric mean.

    `ratio` and `sequences` follow the method. `bd_rates`, in percent for each sequence, are always by PCHIP.
    """

    codec: str
    metric: str
    ratio: Spread
    sequences: dict[str, CurveComparison]
    bd_rates: dict[str, float] = field(default_factory=dict)

    @property
    def bd_rate_percent(self) -> float:
        return 100 * (spread([1 + rate / 100 for rate in self.bd_rates.values()], geometric=True).mean - 1)

    @property
    def bd_quality(self) -> float:
        return spread([_number(one.bd_quality) for one in self.sequences.values()]).mean

    @property
    def has_gaps(self) -> bool:
        return 0 < self.ratio.count < len(self.sequences)

    @property
    def reason(self) -> str | None:
        """Why there is no ratio at all."""
        reasons = dict.fromkeys(one.reason or "" for one in self.sequences.values())
        return None if self.ratio.count else "; ".join(reasons)

    def to_dict(self) -> dict[str, Any]:
        return {
            "codec": self.codec,
            "metric": self.metric,
            "bitrate_ratio": self.ratio.mean,
            "bd_rate_percent": self.bd_rate_percent,
            "bd_quality": self.bd_quality,
            "interval": [self.ratio.low, self.ratio.high] if self.ratio.count > 1 else None,
            "sequences_compared": self.ratio.count,
            "reason": self.reason,
            "sequences": [
                {
                    "sequence": name or None,
                    "bitrate_ratio": one.bitrate_ratio,
                    "bd_rate_percent": self.bd_rates.get(name),
                    "bd_quality": one.bd_quality,
                    "quality_range": one.quality_range,
                    "overlap": one.overlap,
                    "reason": one.reason,
                }
                for name, one in self.sequences.items()
            ],
        }


@dataclass(frozen=True)
class CodecRatios:
    """What `compare_codecs` returns: a `CodecRatio` in `results` for each codec and metric."""

    points: Points
    reference: str
    method: str
    results: list[CodecRatio]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "gpuqa_version": __version__,
            "reference": self.reference,
            "method": self.method,
            "results": [result.to_dict() for result in self.results],
            "notes": self.points.notes,
            "warnings": self.warnings,
        }


def compare_codecs(points: Points, reference: str, method: str = "geometric") -> CodecRatios:
    """Compare every other codec with `reference`: below 1, it needs fewer bits for the same quality."""
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    spellings = {label_key(codec): codec for codec in points.codecs}
    if label_key(reference) not in spellings:
        raise GpuqaError(f"{points.path}: {unknown_name('codec', reference, points.codecs)}")
    reference = spellings[label_key(reference)]
    if len(points.codecs) == 1:
        raise GpuqaError(
            f"{points.path}: holds only the codec {reference!r}; add the points of another, "
            "or name the column that tells the codecs apart with --column codec=NAME"
        )
    results = []
    for metric, sequences in points.curves.items():
        for codec in (codec for codec in points.codecs if codec != reference):
            compared = {
                name: _compare(curves, codec, reference, method) for name, curves in sequences.items()
            }
            ratio = spread([_number(one.bitrate_ratio) for one in compared.values()], geometric=True)
            bd_rates = {name: _bd_rate(curves, codec, reference) for name, curves in sequences.items()}
            results.append(CodecRatio(codec, metric, ratio, compared, bd_rates))
    warnings = _curve_warnings(points) + [text for result in results for text in _ratio_warnings(result)]
    return CodecRatios(points, reference, method, results, warnings)


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _compare(curves: dict[str, Curve], codec: str, reference: str, method: str) -> CurveComparison:
    for name in (codec, reference):
        if name not in curves:
            return CurveComparison(None, f"{name} has no points", None, 0.0, None, ())
    return compare_curves(curves[codec], curves[reference], method)


def _bd_rate(curves: dict[str, Curve], codec: str, reference: str) -> float:
    if codec not in curves or reference not in curves:
        return np.nan
    return 100 * (compare_sets(curves[codec].as_set(), curves[reference].as_set(), "pchip").ratio.item() - 1)


def _subject(codec: str, sequence: str, metric: str) -> str:
    return f"{codec}{f' on {sequence}' if sequence else ''}, {metric}"


def _curve_warnings(points: Points) -> list[str]:
    warnings = []
    sparse: dict[str, None] = {}
    for metric, sequences in points.curves.items():
        for sequence, curves in sequences.items():
            for codec, curve in curves.items():
                dropped = [point.describe(points.unit) for point in curve.dropped]
                if len(dropped) > 2:
                    dropped = [f"{dropped[0]}; {len(dropped) - 1} more are dropped too"]
                warnings += [f"{_subject(codec, sequence, metric)}: {text}" for text in dropped]
                if 1 < len(curve.bitrates) < FEW_POINTS:
                    sparse[codec] = None
    if sparse:
        warnings.append(f"{', '.join(sparse)}: fewer than {FEW_POINTS} points give only a rough curve")
    return warnings


def _ratio_warnings(result: CodecRatio) -> list[str]:
    warnings = []
    for sequence, one in result.sequences.items():
        subject = _subject(result.codec, sequence, result.metric)
        if one.reason:
            warnings.append(f"{subject}: no ratio, since {one.reason}")
        elif one.overlap < LITTLE_OVERLAP:
            warnings.append(f"{subject}: the curves share only {one.overlap:.0%} of their quality range")
    return warnings
