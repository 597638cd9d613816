"""Each codec's BD-rate against an anchor, for every metric, averaged over sequences."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpuqa.analysis.bdrate.points import CurveKey, Points
from gpuqa.analysis.curves import as_set
from gpuqa.analysis.intervals import Spread, spread
from gpuqa.analysis.ratios import (
    HEADLINE,
    LITTLE_OVERLAP,
    MIN_OVERLAP,
    CurveComparison,
    check_method,
    compare_pairs,
    compare_sets,
    mean_of,
)
from gpuqa.analysis.tables.names import label_key
from gpuqa.core import GpuqaError, Message, __version__, listed, unknown_name

FORMAT_VERSION = 1
FEW_POINTS = 4


@dataclass(frozen=True)
class CodecRatio:
    """One codec and metric. A codec that lacks a number on any sequence has no means: they are NaN.

    `bd_rates`, in percent for each sequence, are by PCHIP, and `bd_rate` is their arithmetic mean. `ratio`
    and `sequences` follow the method; the mean of area or geometric ratios is geometric. The sequences that
    `common_sequences` has `left_out` count in no mean.
    """

    codec: str
    metric: str
    ratio: Spread
    sequences: dict[str, CurveComparison]
    bd_rates: dict[str, float] = field(default_factory=dict)
    left_out: Collection[str] = ()
    by_global: Collection[str] = ()

    @cached_property
    def bd_rate(self) -> Spread:
        """In percent, with its 95% interval."""
        return _whole_spread(_counted(self.bd_rates, self.left_out))

    @property
    def bd_rate_percent(self) -> float:
        return self.bd_rate.mean

    @property
    def bd_quality(self) -> float:
        gains = (sequence.bd_quality for sequence in _counted(self.sequences, self.left_out))
        return np.nan if self.has_gaps else _whole_spread(gains).mean

    @property
    def has_gaps(self) -> bool:
        return self.ratio.count > 0 and np.isnan(self.ratio.mean).item()

    @property
    def reason(self) -> str | None:
        """Why there is no mean."""
        if np.isfinite(self.ratio.mean):
            return None
        reasons = {name: sequence.reason for name, sequence in self.sequences.items() if sequence.reason}
        if len(reasons) == len(self.sequences):
            return "; ".join(list(dict.fromkeys(reasons.values()))[:3]) or "no sequence has points"
        if self.left_out:
            return "no sequence has a number for every codec"
        return (
            f"there is no number for {listed(reasons, most=3)}; --common-sequences averages the sequences "
            "that every codec has"
        )

    def to_dict(self) -> dict[str, Any]:
        rates = _counted(self.bd_rates, self.left_out)
        geometric = _whole_spread((1 + rate / 100 for rate in rates), geometric=True).mean
        return {
            "codec": self.codec,
            "metric": self.metric,
            "bitrate_ratio": self.ratio.mean,
            "bd_rate_percent": self.bd_rate_percent,
            "bd_rate_interval_percent": _interval(self.bd_rate),
            "geometric_percent": 100 * (geometric - 1),
            "bd_quality": self.bd_quality,
            "interval": _interval(self.ratio),
            "sequences_compared": self.ratio.count,
            "reason": self.reason,
            "sequences": [
                {
                    "sequence": name or None,
                    "statistic": "global" if name in self.by_global else "mean",
                    "bitrate_ratio": sequence.bitrate_ratio,
                    "bd_rate_percent": self.bd_rates.get(name),
                    "bd_quality": sequence.bd_quality,
                    "quality_range": sequence.quality_range,
                    "overlap": sequence.overlap,
                    "reason": sequence.reason,
                }
                for name, sequence in self.sequences.items()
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
    min_overlap: float = MIN_OVERLAP

    def to_dict(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "gpuqa_version": __version__,
            "reference": self.reference,
            "method": self.method,
            "average": mean_of(self.method),
            "min_overlap": self.min_overlap,
            "results": [result.to_dict() for result in self.results],
            "notes": self.points.notes,
            "warnings": self.warnings,
        }


def compare_codecs(
    points: Points,
    reference: str,
    method: str = "geometric",
    *,
    min_overlap: float = MIN_OVERLAP,
    drop_dominated: bool = False,
    common_sequences: bool = False,
) -> CodecRatios:
    """Compare every other codec with `reference`. The keywords are the options of `gpuqa bdrate`.

    Each result's `bd_rate` is the command's headline; `method` decides only its `ratio`.
    """
    check_method(method, min_overlap)
    spellings = {label_key(codec): codec for codec in points.codecs}
    if label_key(reference) not in spellings:
        raise GpuqaError(f"{points.path}: {unknown_name('codec', reference, points.codecs)}")
    reference = spellings[label_key(reference)]
    if len(points.codecs) == 1:
        raise GpuqaError(
            f"{points.path}: holds only the codec {reference!r}; add the points of another, "
            "or name the column that tells the codecs apart with --column codec=NAME"
        )
    results, warnings = [], _curve_warnings(points, drop_dominated)
    strays = {} if drop_dominated else points.strays
    for metric in points.curves:
        compared = {
            codec: _compare(points, metric, (codec, reference), strays, method, min_overlap)
            for codec in points.codecs
            if codec != reference
        }
        gaps = (name for own, _ in compared.values() for name, found in own.items() if found.reason)
        left_out = dict.fromkeys(gaps if common_sequences else ()).keys()
        if left_out:
            warnings.append(f"{metric}: every mean leaves out {listed(left_out)}, which some codec lacks")
        by_global = {sequence for column, sequence in points.by_global if column == metric}
        for codec, (own, bd_rates) in compared.items():
            ratios = (found.bitrate_ratio for found in _counted(own, left_out))
            ratio = _whole_spread(ratios, geometric=mean_of(method) == "geometric")
            results.append(CodecRatio(codec, metric, ratio, own, bd_rates, set(left_out), by_global))
    warnings += [text for result in results for text in _ratio_warnings(result)]
    return CodecRatios(points, reference, method, results, warnings, min_overlap)


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _counted(by_sequence: Mapping[str, Any], left_out: Collection[str]) -> list[Any]:
    return [value for name, value in by_sequence.items() if name not in left_out]


def _whole_spread(values: Iterable[float | None], *, geometric: bool = False) -> Spread:
    """A mean without a codec's worst sequence would flatter it, so a gap leaves only the count."""
    numbers = list(map(_number, values))
    found = spread(numbers, geometric=geometric)
    return found if found.count == len(numbers) else spread([])._replace(count=found.count)


def _interval(values: Spread) -> list[float] | None:
    return [values.low, values.high] if np.isfinite(values.low) else None


def _compare(
    points: Points,
    metric: str,
    pair: tuple[str, str],
    strays: Mapping[CurveKey, str],
    method: str,
    min_overlap: float,
) -> tuple[dict[str, CurveComparison], dict[str, float]]:
    """The first codec of `pair` against the second, on each sequence that anyone has under this metric.

    Returns the comparisons by `method`, and the BD-rates in percent.
    """
    failed = {sequence for column, sequence, _ in points.failures if column == metric}
    sequences = {name: curves for name, curves in points.curves[metric].items() if curves or name in failed}
    reasons = {}
    for name, curves in sequences.items():
        for codec in reversed(pair):
            if codec not in curves:
                reasons[name] = points.failures.get((metric, name, codec), f"{codec} has no points")
            elif (metric, name, codec) in strays:
                reasons[name] = strays[metric, name, codec]
    compared = {
        name: CurveComparison(None, Message.of(reason, "no_ratio"), None, 0.0, None, ())
        for name, reason in reasons.items()
    }
    bd_rates = dict.fromkeys(sequences, np.nan)
    if names := [name for name in sequences if name not in reasons]:
        tested, reference = ([sequences[name][codec] for name in names] for codec in pair)
        compared.update(zip(names, compare_pairs(tested, reference, method, min_overlap), strict=True))
        ratios = (
            [_number(compared[name].bitrate_ratio) for name in names]
            if method == HEADLINE
            else compare_sets(as_set(tested), as_set(reference), HEADLINE, min_overlap).ratio.tolist()
        )
        bd_rates.update((name, 100 * (ratio - 1)) for name, ratio in zip(names, ratios, strict=True))
    return {name: compared[name] for name in sequences}, bd_rates


def _subject(codec: str, sequence: str, metric: str) -> str:
    return f"{codec}{f' on {sequence}' if sequence else ''}, {metric}"


def _curve_warnings(points: Points, drop_dominated: bool) -> list[str]:
    warnings = [
        f"{_subject(codec, sequence, metric)}: a point is left out, since {reason}"
        for (metric, sequence, codec), reason in points.failures.items()
        if codec in points.curves[metric][sequence]
    ]
    sparse: dict[str, None] = {}
    for metric, sequences in points.curves.items():
        for sequence, curves in sequences.items():
            for codec, curve in curves.items():
                if not drop_dominated and (metric, sequence, codec) in points.strays:
                    continue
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
    for sequence, found in result.sequences.items():
        subject = _subject(result.codec, sequence, result.metric)
        if found.reason:
            warnings.append(f"{subject}: no number, since {found.reason}")
        elif found.overlap < LITTLE_OVERLAP:
            warnings.append(
                f"{subject}: the curves share only {found.overlap:.0%} of their quality range, so the number "
                "holds only there"
            )
    if result.has_gaps:
        warnings.append(f"{_subject(result.codec, '', result.metric)}: no mean, since {result.reason}")
    return warnings
