"""The page of `gpuqa bdrate`."""

from dataclasses import replace

import pandas as pd

from gpuqa.analysis.bdrate import CodecRatio, CodecRatios
from gpuqa.analysis.curves import Curve
from gpuqa.core.version import __version__
from gpuqa.core.wording import counted
from gpuqa.report.bdrate.tables import has_several_sequences, sequence_table, summary_table
from gpuqa.report.blocks import Block, Chart, Choice, Facts, Finding, Folded, Page, Section, Text
from gpuqa.report.charts import BITRATE, Axis, bar_chart, line_chart, metric_axis
from gpuqa.report.theme import Palette
from gpuqa.report.wording import cautions


def build_bdrate_page(ratios: CodecRatios) -> Page:
    points = ratios.points
    palette = Palette([ratios.reference, *points.codecs])
    by_metric = {
        metric: sorted(
            (result for result in ratios.results if result.metric == metric and result.ratio.count),
            key=lambda result: (result.has_gaps, result.ratio.mean),
        )
        for metric in points.curves
    }
    findings = [_finding(metric, ranked, ratios.reference) for metric, ranked in by_metric.items()]
    bars = {metric: _ratio_chart(metric, ranked, ratios, palette) for metric, ranked in by_metric.items()}
    tables: list[Block] = [summary_table(ratios)]
    if has_several_sequences(ratios):
        tables.append(Folded("Per sequence", [sequence_table(ratios)]))
    facts = {"Points": ", ".join(map(str, points.files)), "Reference": ratios.reference}
    facts |= {f"{role.capitalize()} column": ", ".join(names) for role, names in points.columns.items()}
    facts["Bitrate ratio method"] = ratios.method
    if points.where:
        facts["Row filter"] = ", ".join(f"{name} = {value}" for name, value in points.where.items())
    source = counted(len(points.files), "file") if points.files[1:] else points.path.name
    return Page(
        "Bitrate for the same quality",
        f"{counted(len(points.codecs) - 1, 'codec')} against {ratios.reference}, from {source}",
        findings + cautions([*_doubts(ratios), *points.notes, *ratios.warnings]),
        [
            Section("Bitrate ratios", [Choice("Metric", bars), *tables]),
            Section("Rate-distortion curves", [_curve_charts(ratios, palette)]),
            Section("How to reproduce this", [Facts({**facts, "gpuqa": __version__})]),
        ],
    )


def _bits(result: CodecRatio) -> str:
    change = result.bd_rate_percent
    if abs(change) < 0.05:
        return "the same bitrate"
    return f"{abs(change):.1f}% {'more' if change > 0 else 'less'} bitrate"


def _finding(metric: str, ranked: list[CodecRatio], reference: str) -> Finding:
    if not ranked:
        return Finding(f"By {metric}, no codec can be compared with {reference}.")
    # People quote these sentences, so they give the BD-rate whatever the method.
    best = min(ranked, key=lambda result: (result.has_gaps, result.bd_rate_percent))
    worst = max(ranked, key=lambda result: (not result.has_gaps, result.bd_rate_percent))
    text = f"For the same {metric}, {best.codec} needs {_bits(best)} compared with {reference} by BD-rate"
    if worst is best:
        return Finding(f"{text}.")
    place = "the best result" if best.bd_rate_percent < 0 else "the best result after the reference"
    return Finding(f"{text}, {place}. The weakest, {worst.codec}, needs {_bits(worst)}.")


def _doubts(ratios: CodecRatios) -> list[str]:
    if not has_several_sequences(ratios):
        return ["The points come from one sequence; other content may rank the codecs differently"]
    doubts = []
    for result in (result for result in ratios.results if result.ratio.low < 1 < result.ratio.high):
        ratio, subject = result.ratio, f"By {result.metric}, {result.codec}"
        least, most = round(ratio.least, 4), round(ratio.most, 4)  # As the table shows them.
        if least < 1 < most:
            doubts.append(
                f"{subject} wins on some sequences and loses on others, so its mean difference may not be "
                "significant"
            )
        elif (least, most) != (1, 1):
            lead = ("ahead" if ratio.mean < 1 else "behind") + " or tied" * (1 in (least, most))
            doubts.append(
                f"{subject} is {lead} on all {ratio.count} sequences, but that is too few to generalise "
                "from: its 95% interval includes 1"
            )
    return doubts


def _ratio_chart(metric: str, ranked: list[CodecRatio], ratios: CodecRatios, palette: Palette) -> list[Block]:
    if not ranked:
        return [Text("No two curves overlap in quality.")]
    rows = [(result.codec, result.ratio.mean, result.ratio.least, result.ratio.most) for result in ranked]
    data = pd.DataFrame(
        [(ratios.reference, 1.0, 1.0, 1.0), *rows], columns=["codec", "ratio", "least", "most"]
    )
    several = has_several_sequences(ratios)
    chart = bar_chart(
        data.sort_values("ratio", kind="stable"),
        Axis("ratio", f"Bitrate relative to {ratios.reference}", better="lower", format=".3f"),
        palette,
        title=f"Bitrate for the same {metric}, by the {ratios.method} method",
        baseline=1,
        interval=("least", "most") if several else None,
    )
    return [Chart(f"ratio {metric}", chart, "Whiskers show the range across sequences." if several else "")]


def _curve_charts(ratios: CodecRatios, palette: Palette) -> Choice:
    options, bitrate = {}, replace(BITRATE, unit=ratios.points.unit)
    for metric, sequences in ratios.points.curves.items():
        axis = replace(metric_axis(metric), better=ratios.points.directions[metric])
        charts = {
            name: _curve_chart(name, curves, bitrate, axis, palette) for name, curves in sequences.items()
        }
        options[metric] = [Choice("Sequence", charts)]
    return Choice("Metric", options)


def _curve_chart(
    sequence: str, curves: dict[str, Curve], bitrate_axis: Axis, axis: Axis, palette: Palette
) -> list[Block]:
    rows = [
        (codec, bitrate, quality)
        for codec, curve in curves.items()
        for bitrate, quality in zip(curve.bitrates, curve.qualities, strict=True)
    ]
    if not rows:
        return [Text("This sequence has no usable point.")]
    data = pd.DataFrame(rows, columns=["codec", "bitrate_kbps", "quality"])
    chart = line_chart(
        data,
        bitrate_axis,
        axis,
        palette,
        title=f"{axis.label} against bitrate{f' on {sequence}' * bool(sequence)}",
    )
    return [Chart(f"rd {sequence} {axis.label}", chart, "Click a name in the legend to highlight its curve.")]
