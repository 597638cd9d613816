"""The verdicts of `diagnose` in sentences and in a table, with the curves and pictures behind them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from gpuqa.core import listed
from gpuqa.experiment import WorstFrame
from gpuqa.experiment.results import ALIKE, STRONGER, WEAKER, RunResults, entry_name, when
from gpuqa.modify import BLOCK_CONTROL, CUTS, PROBES, SCENE_CHANGES
from gpuqa.report.blocks import Block, Cell, Chart, Choice, Figure, Gallery, Row, Section, Table, Text
from gpuqa.report.charts import Axis, rd_chart
from gpuqa.report.run.view import HALF_WIDTH, View, chart_data, long_table, titled
from gpuqa.report.wording import number

_MOST_SENTENCES = 12
_MOST_PICTURED = 4  # Noise does not compress, so a pair of pictures takes up to a megabyte.
_MUCH = 2
_CONTROLS = {
    "motion_search": "still ones",
    "rate_control": "an even mix",
    "block_control": "either kind alone",
}


def weakness_sentences(results: RunResults) -> list[str]:
    """The weak parts, then the strong ones, and then the codecs that have no weak part."""
    rows, reference = results.weaknesses, results.info.reference
    if rows.empty:
        return ["The diagnosis is missing; run the experiment again."] if results.info.diagnosed else []
    found = [row for verdict in (WEAKER, STRONGER) for row in rows[rows["verdict"] == verdict].itertuples()]
    sentences = [_sentence(results, row) for row in found[:_MOST_SENTENCES]]
    sentences += [f"weaknesses.csv has {len(found) - len(sentences)} more."] * (len(found) > len(sentences))
    others = rows[~rows["codec"].isin(rows.loc[rows["verdict"] == WEAKER, "codec"])]
    if len(others):
        is_settled = others["verdict"].isin([ALIKE, STRONGER]).all()
        sentences.append(
            f"No part of {listed(others['codec'].unique(), most=6)} was found weaker than {reference}'s"
            + when(not is_settled, ", though some are unclear or were not tested")
            + "."
        )
    return sentences


def _entry(results: RunResults, row: Any) -> str:
    return entry_name(results.info, row.codec, row.preset) + when(row.use_case, f" in {row.use_case}")


def _sentence(results: RunResults, row: Any) -> str:
    probe, reference = PROBES[row.part], results.info.reference
    much = when(probe is not SCENE_CHANGES and not 1 / _MUCH < row.effect < _MUCH, "much ")
    opening = f"{_entry(results, row)} has {much}{row.verdict} {probe.description} than {reference}"
    if probe is SCENE_CHANGES:
        how = "misses" if row.verdict == WEAKER else "finds"
        return (
            f"{opening}: it {how} {abs(row.needed):.0%} more of the cuts, going by where its key frames fall."
        )
    control = _times(row.control)
    if len(probe.clips) > 2 and control != _times(1):  # The figure is that of the nearer control.
        control = f"at {'most' if row.verdict == WEAKER else 'least'} {control}"
    needed = f"on {probe.clips[0]} it needs {_times(row.needed)}"
    return f"{opening}: {needed}, and on {_CONTROLS[row.part]} {control}."


def _times(ratio: float) -> str:
    if ratio >= _MUCH:
        return f"{ratio:.1f} times the bits"
    return (
        "the same"
        if abs(ratio - 1) < 0.005
        else f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer'} bits"
    )


def weakness_tables(view: View) -> list[Table]:
    def cells(row: Any) -> list[str | Cell]:
        form = "+.0%" if row.part == SCENE_CHANGES.name else ".2f"
        ends = f"{number(row.effect_low, form)} to {number(row.effect_high, form)}"
        return [
            _entry(view.results, row),
            PROBES[row.part].description,
            Cell(row.verdict, bad=row.verdict == WEAKER, strong=row.verdict == STRONGER),
            number(row.effect, form),
            ends if row.excerpts > 1 else "n/a",
        ]

    rows, header = view.results.weaknesses, ["Codec", "Part", "Verdict", "Effect", "95% interval"]
    if rows.empty:
        return []
    table = long_table(header, rows, cells, text_columns=3, file="weaknesses.csv")
    caption = (
        f"Each part against {view.reference}'s. An effect is a bitrate ratio, or a share of cuts missed."
    )
    return [replace(table, caption=f"{caption} {table.caption}".strip())]


def diagnosis_section(view: View) -> Section:
    rows = view.results.weaknesses
    if rows.empty:
        return Section("Weak parts", [])
    introduction = Text(
        "Each part is tested on a clip that needs it and on a control that does not, both made from your "
        f"sequences, with tiles and noise added. The effect is a codec's bitrate over {view.reference}'s on "
        "the first, divided by the same ratio on the control. Scene changes are judged by where the key "
        "frames fall."
    )
    weak = rows[(rows["verdict"] == WEAKER) & rows["codec"].isin(view.codecs)].head(_MOST_SENTENCES)
    evidence = {
        f"{_entry(view.results, row)}: {PROBES[row.part].description}": [
            *_evidence(view, row, at < _MOST_PICTURED)
        ]
        for at, row in enumerate(weak.itertuples())
    }
    choice = [Choice("Evidence", evidence)] if evidence else []
    return Section("Weak parts", [introduction, *weakness_tables(view), *choice])


def _evidence(view: View, row: Any, with_pictures: bool) -> Iterator[Block]:
    """From the first excerpt."""
    diagnosis, probe = view.results.diagnosis, PROBES[row.part]
    assert diagnosis is not None
    keys = diagnosis.points[["use_case", "preset", "analyzer"]].astype(object)
    points = diagnosis.points[(keys == [row.use_case, row.preset, row.part]).all(axis=1)]
    points = points[points["codec"].isin([view.reference, row.codec]) & (points["level"] <= len(probe.clips))]
    points = points[points["sequence"] == points["sequence"].iloc[0]]
    if probe is SCENE_CHANGES:
        yield _key_frames(view, points[points["level"] == 1])
    else:
        yield Row([_curves(view, row, own, probe.clips[level - 1]) for level, own in points.groupby("level")])
    stills = [still for still in diagnosis.run.stills() if still.row in points.index] if with_pictures else []
    if stills:
        yield Gallery([_picture(still, points.loc[still.row]) for still in stills])


def _picture(still: WorstFrame, point: pd.Series) -> Figure:
    encode = f"{point['codec']} at {point['bitrate_kbps']:,.0f} kbit/s"
    return Figure(still.decoded_png, f"{encode}: its worst frame, with {still.value:.1f} dB")


def _curves(view: View, row: Any, points: pd.DataFrame, clip: str) -> Chart:
    quality = Axis(
        "quality", "ssim_y" if row.part == BLOCK_CONTROL.name else "psnr_y, global", "dB", "higher"
    )
    data = chart_data(points.assign(bitrate_kbps=points["cost_kbps"]), "codec", "bitrate_kbps", "quality")
    chart = rd_chart(data, quality, view.palette, title=f"On {clip}").properties(width=HALF_WIDTH, height=240)
    return Chart(titled("diagnosis", _entry(view.results, row), clip), chart)


def _key_frames(view: View, points: pd.DataFrame) -> Table:
    cells: list[list[str | Cell]] = [
        [
            view.palette.cell(point.codec),
            ", ".join(str(at) for at, kind in enumerate(point.types) if kind == "I"),
        ]
        for point in points.itertuples()
    ]
    return Table(["Codec", "Key frames"], cells, 2, f"The cuts are at frames {listed(map(str, CUTS))}.")
