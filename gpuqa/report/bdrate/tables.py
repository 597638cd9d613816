"""The tables of `gpuqa bdrate`, for the terminal and the page."""

from gpuqa.analysis import HEADLINE, METHOD_NAMES, CurveComparison
from gpuqa.analysis.bdrate import CodecRatio, CodecRatios
from gpuqa.report.blocks import Table
from gpuqa.report.wording import number, span

_RANGE_HEADER = ("Quality range", "Overlap")


def has_several_sequences(ratios: CodecRatios) -> bool:
    return any(len(result.sequences) > 1 for result in ratios.results)


def _is_all_global(result: CodecRatio) -> bool:
    return len(result.by_global) == len(result.sequences) > 0


def summary_table(ratios: CodecRatios) -> Table:
    """A row for each codec and metric."""
    several, adds_ratio = has_several_sequences(ratios), ratios.method != HEADLINE
    rows = [
        [
            *(result.codec, _metric(result.metric, _is_all_global(result)), _percent(result.bd_rate_percent)),
            *[span((result.bd_rate.low / 100, result.bd_rate.high / 100), "+.2%")] * several,
            *[number(result.ratio.mean, ".4f")] * adds_ratio,
            *[span((result.ratio.low, result.ratio.high), ".3f")] * (adds_ratio and several),
            number(result.bd_quality, "+.4g"),
            *([_count(result)] if several else _range_cells(*result.sequences.values())),
        ]
        for result in ratios.results
    ]
    interval = ["95% interval"] * several
    header = ["Codec", "Metric", "BD-rate", *interval, *(_ratio_header(ratios) + interval) * adds_ratio]
    header += ["BD-quality", *(["Sequences"] if several else _RANGE_HEADER)]
    caption = f"BD-rate (PCHIP) against {ratios.reference}"
    caption += ", as the arithmetic mean over sequences" * several + "; negative is better."
    if adds_ratio and several:
        caption += f" The mean of the {METHOD_NAMES[ratios.method]} is geometric."
    if any(result.has_gaps for result in ratios.results):
        caption += " A codec that lacks a sequence has no mean."
    return Table(header, rows, text_columns=2, caption=caption)


def sequence_table(ratios: CodecRatios) -> Table:
    """A row for each codec, metric and sequence."""
    rows = [
        [
            *(result.codec, _metric(result.metric, name in result.by_global), name),
            _percent(result.bd_rates[name]),
            *[number(found.bitrate_ratio, ".4f")] * (ratios.method != HEADLINE),
            *(number(found.bd_quality, "+.4g"), *_range_cells(found)),
        ]
        for result in ratios.results
        for name, found in result.sequences.items()
    ]
    header = ["Codec", "Metric", "Sequence", "BD-rate", *_ratio_header(ratios), "BD-quality", *_RANGE_HEADER]
    return Table(header, rows, text_columns=3)


def _ratio_header(ratios: CodecRatios) -> list[str]:
    return [METHOD_NAMES[ratios.method].capitalize()] * (ratios.method != HEADLINE)


def _metric(name: str, is_global: bool) -> str:
    return f"{name} (global)" if is_global else name


def _percent(bd_rate: float) -> str:
    return number(bd_rate / 100, "+.2%")


def _range_cells(comparison: CurveComparison | None = None) -> list[str]:
    if comparison is None or comparison.quality_range is None:
        return ["n/a", "n/a"]
    return [span(comparison.quality_range, ".5g"), f"{comparison.overlap:.0%}"]


def _count(result: CodecRatio) -> str:
    return f"{result.ratio.count} of {len(result.sequences)}"
