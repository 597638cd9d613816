"""The page of `gpuqa bdrate`."""

import math
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pandas as pd

from gpuqa.analysis import HEADLINE, METHOD_NAMES, Curve
from gpuqa.analysis.bdrate import CodecRatio, CodecRatios
from gpuqa.core import __version__, counted
from gpuqa.report.bdrate.tables import has_several_sequences, sequence_table, summary_table
from gpuqa.report.blocks import Block, Chart, Choice, Facts, Finding, Folded, Page, Section, Text
from gpuqa.report.charts import BITRATE, Axis, bar_chart, line_chart, metric_axis
from gpuqa.report.theme import Palette
from gpuqa.report.wording import cautions, span

_MOST_CURVE_CHARTS = 48  # For each metric.


def build_bdrate_page(ratios: CodecRatios) -> Page:
    points = ratios.points
    palette = Palette([ratios.reference, *points.codecs])
    by_metric = {
        metric: sorted(
            (
                result
                for result in ratios.results
                if result.metric == metric and math.isfinite(result.bd_rate_percent)
            ),
            key=lambda result: result.bd_rate_percent,
        )
        for metric in points.curves
    }
    findings = [_finding(metric, ranked, ratios.reference) for metric, ranked in by_metric.items()]
    bars = {metric: _ratio_chart(metric, ranked, ratios, palette) for metric, ranked in by_metric.items()}
    tables: list[Block] = [summary_table(ratios)]
    if has_several_sequences(ratios):
        tables.append(Folded("Per sequence", [sequence_table(ratios)]))
    facts = {
        "Points": _without_folders(", ".join(map(str, points.files)), points.files),
        "Reference": ratios.reference,
    }
    facts |= {f"{role.capitalize()} column": ", ".join(names) for role, names in points.columns.items()}
    facts |= {"Method": ratios.method, "Least overlap": f"{ratios.min_overlap:g}"}
    if points.where:
        facts["Row filter"] = ", ".join(f"{name} = {value}" for name, value in points.where.items())
    doubts = [*_doubts(ratios), *points.notes, *ratios.warnings]
    source = counted(len(points.files), "file") if points.files[1:] else points.path.name
    return Page(
        "Bitrate for the same quality",
        f"{counted(len(points.codecs) - 1, 'codec')} against {ratios.reference}, from {source}",
        findings + cautions(_without_folders(text, points.files) for text in doubts),
        [
            Section("BD-rate", [Choice("Metric", bars), *tables]),
            Section("Rate-distortion curves", [_curve_charts(ratios, palette)]),
            Section("How to reproduce this", [Facts({**facts, "gpuqa": __version__})]),
        ],
    )


def _without_folders(text: str, files: list[Path]) -> str:
    """A page gets mailed, so it names a file that was given by its absolute path only by its name."""
    for file in filter(Path.is_absolute, files):
        text = text.replace(str(file), file.name)
    return text


def _bits(result: CodecRatio) -> str:
    change = result.bd_rate_percent
    if abs(change) < 0.05:
        return "the same bitrate"
    return f"{abs(change):.1f}% {'more' if change > 0 else 'less'} bitrate"


def _finding(metric: str, ranked: list[CodecRatio], reference: str) -> Finding:
    if not ranked:
        return Finding(f"By {metric}, no codec has a BD-rate against {reference} on every sequence.")
    best, worst = ranked[0], ranked[-1]
    text = f"For the same {metric}, {best.codec} needs {_bits(best)} compared with {reference} by BD-rate"
    if math.isfinite(best.bd_rate.low):
        text += f" (95% interval {span((best.bd_rate.low / 100, best.bd_rate.high / 100), '+.1%')})"
    if worst is best:
        return Finding(f"{text}.")
    place = "the best result" if best.bd_rate_percent < 0 else "the best result after the reference"
    return Finding(f"{text}, {place}. The weakest, {worst.codec}, needs {_bits(worst)}.")


def _doubts(ratios: CodecRatios) -> list[str]:
    if not has_several_sequences(ratios):
        return ["The points come from one sequence; other content may rank the codecs differently"]
    doubts = []
    for result in (result for result in ratios.results if result.bd_rate.low < 0 < result.bd_rate.high):
        rate, subject = result.bd_rate, f"By {result.metric}, {result.codec}"
        least, most = round(rate.least, 2), round(rate.most, 2)  # As the table shows them.
        if least < 0 < most:
            doubts.append(
                f"{subject} wins on some sequences and loses on others, so its mean difference may not be "
                "significant"
            )
        elif (least, most) != (0, 0):
            lead = ("ahead" if rate.mean < 0 else "behind") + " or tied" * (0 in (least, most))
            doubts.append(
                f"{subject} is {lead} on all {rate.count} sequences, but that is too few to generalise "
                "from: its 95% interval includes 0%"
            )
    return doubts


def _ratio_chart(metric: str, ranked: list[CodecRatio], ratios: CodecRatios, palette: Palette) -> list[Block]:
    if not ranked:
        return [Text("No codec has a number on every sequence.")]
    # A BD-rate is drawn from 0%, and another method's ratio from 1.
    is_bd_rate, name = ratios.method == HEADLINE, METHOD_NAMES[ratios.method]
    rows = [(result.codec, result.ratio.mean, result.ratio.least, result.ratio.most) for result in ranked]
    data = pd.DataFrame(
        [(ratios.reference, 1.0, 1.0, 1.0), *rows], columns=["codec", "ratio", "least", "most"]
    )
    data[["ratio", "least", "most"]] -= is_bd_rate
    several = has_several_sequences(ratios)
    label = f"{name[0].upper()}{name[1:]} against {ratios.reference}"
    chart = bar_chart(
        data.sort_values("ratio", kind="stable"),
        Axis("ratio", label, better="lower", format="+.1%" if is_bd_rate else ".3f"),
        palette,
        title=f"Bitrate for the same {metric}, by {name}",
        baseline=0 if is_bd_rate else 1,
        interval=("least", "most") if several else None,
    )
    return [Chart(f"ratio {metric}", chart, "Whiskers show the range across sequences." if several else "")]


def _curve_charts(ratios: CodecRatios, palette: Palette) -> Choice:
    options: dict[str, list[Block]] = {}
    bitrate = replace(BITRATE, unit=ratios.points.unit)
    for metric, sequences in ratios.points.curves.items():
        axis = replace(metric_axis(metric), better=ratios.points.directions[metric])
        charts = {}
        for name, curves in islice(sequences.items(), _MOST_CURVE_CHARTS):
            is_global = (metric, name) in ratios.points.by_global
            own = replace(axis, label=f"{axis.label} (global)") if is_global else axis
            charts[name] = _curve_chart(name, curves, bitrate, own, palette)
        more = Text(f"These are the first {len(charts)} of {len(sequences):,} sequences.")
        options[metric] = [Choice("Sequence", charts), *[more] * (len(charts) < len(sequences))]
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
