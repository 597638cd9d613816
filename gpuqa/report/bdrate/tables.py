"""The tables of `gpuqa bdrate`, for the terminal and the page."""

from gpuqa.analysis.bdrate import CodecRatio, CodecRatios
from gpuqa.analysis.ratios import CurveComparison
from gpuqa.report.blocks import Table
from gpuqa.report.wording import number, span

_RATIO_HEADER = ("Bitrate ratio", "BD-rate", "BD-quality")
_RANGE_HEADER = ("Quality range", "Overlap")


def has_several_sequences(ratios: CodecRatios) -> bool:
    return any(len(result.sequences) > 1 for result in ratios.results)


def summary_table(ratios: CodecRatios) -> Table:
    """A row for each codec and metric."""
    several = has_several_sequences(ratios)
    rows = [
        [
            *(
                result.codec,
                result.metric,
                *_ratio_cells(result.ratio.mean, result.bd_rate_percent, result.bd_quality),
            ),
            *(_spread_cells(result) if several else _range_cells(*result.sequences.values())),
        ]
        for result in ratios.results
    ]
    caption = (
        f"Bitrate for the same quality as {ratios.reference}; lower is better. The ratio uses the "
        f"{ratios.method} method; BD-rate uses PCHIP interpolation."
    )
    if several:
        caption += " Geometric means over sequences."
    if any(result.has_gaps for result in ratios.results):
        caption += " A mean marked * is missing some sequences, so it is not comparable with the others."
    last = ("95% interval of ratio", "Sequences") if several else _RANGE_HEADER
    return Table(["Codec", "Metric", *_RATIO_HEADER, *last], rows, text_columns=2, caption=caption)


def sequence_table(ratios: CodecRatios) -> Table:
    """A row for each codec, metric and sequence."""
    rows = [
        [
            result.codec,
            result.metric,
            name,
            *_ratio_cells(one.bitrate_ratio, result.bd_rates[name], one.bd_quality),
            *_range_cells(one),
        ]
        for result in ratios.results
        for name, one in result.sequences.items()
    ]
    return Table(["Codec", "Metric", "Sequence", *_RATIO_HEADER, *_RANGE_HEADER], rows, text_columns=3)


def _ratio_cells(ratio: float | None, bd_rate: float, bd_quality: float | None) -> list[str]:
    return [number(ratio, ".4f"), number(bd_rate / 100, "+.2%"), number(bd_quality, "+.4g")]


def _range_cells(comparison: CurveComparison) -> list[str]:
    return [span(comparison.quality_range, ".5g"), f"{comparison.overlap:.0%}"]


def _spread_cells(result: CodecRatio) -> list[str]:
    count = f"{result.ratio.count} of {len(result.sequences)}{' *' * result.has_gaps}"
    return [span((result.ratio.low, result.ratio.high), ".3f"), count]
