"""The page: the real encodes first, then the ranking, each mode, and how to repeat the run."""

from collections.abc import Callable

import pandas as pd

from gpuqa.core import counted
from gpuqa.rdmodels import EXACT, HYBRID, Results, best_models
from gpuqa.report.blocks import Block, Chart, Choice, Facts, Folded, Page, Row, Section, Text
from gpuqa.report.rdmodels.curves import (
    BEST_POSSIBLE,
    cbr_charts,
    closed_loop_charts,
    lagrange_charts,
    rho_chart,
)
from gpuqa.report.rdmodels.findings import findings
from gpuqa.report.rdmodels.surfaces import UNITS, best_model_map, error_surfaces
from gpuqa.report.rdmodels.tables import (
    EVEN_SPENDING,
    ONE_LAMBDA,
    closed_loop_table,
    ranking_table,
    stream_table,
)
from gpuqa.report.theme import Palette
from gpuqa.report.wording import number

_RANKING = (
    "constant_q: the mean error over the whole surface, relative to the true mean. cbr: the difference in "
    "bits from the best quantiser, relative to the target. lagrange: D + lambda R above the best possible. "
    "Models are ranked by their mean rank over the four."
)
_CONSTANT_Q = (
    "Each model learns from blocks coded at one quantiser, and predicts each next block at all 31 "
    "quantisers. A tie goes to the model listed first, as between rho and rho_offset, when they share a "
    "formula for distortion."
)
_CBR = (
    "Each model picks the quantiser whose predicted bits are closest to the frame's remaining bits divided "
    "by its remaining blocks, and learns only from that choice."
)
_LAGRANGE = (
    "Each model picks the quantiser with the lowest predicted D + lambda R, and learns only from that choice."
)
_ONE_LAMBDA = (
    "Each model drives the rate control of an MPEG-2 encoder; the streams are decoded by FFmpeg and "
    "scored. Every macroblock takes the quantiser with the lowest predicted D + lambda R, using the lambda "
    f'that fits the rest of the frame into its budget. "{EXACT}" is the same control with the real bits and '
    "distortion in place of a prediction."
)
_EVEN_SPENDING = (
    "The same encoder under cbr, where every macroblock gets the same bit budget. That is a poor bit "
    "allocation, so a less accurate model can give better pictures. Do not choose a model by these "
    "bitrates."
)

Draw = Callable[[pd.DataFrame, str], list[Block]]


def build_rdmodels_page(results: Results) -> Page:
    modes, table = results.modes, results.macroblocks
    palette = Palette(
        [BEST_POSSIBLE, *(combination.model.name for combination in results.combinations), EXACT], "Model"
    )
    ranking = _by_type(modes.ranking, lambda rows, _: [ranking_table(rows)])
    cbr = _by_type_and_updater(modes.cbr, lambda rows, label: cbr_charts(rows, palette, label))
    lagrange = _by_type_and_updater(modes.lagrange, lambda rows, label: lagrange_charts(rows, palette, label))
    sections = [
        _closed_loop(results, palette, ONE_LAMBDA),
        Section("Ranking", [Text(_RANKING), ranking]),
        Section(
            "Best model at a constant quantiser", [Text(_CONSTANT_Q), _best_model_maps(results, palette)]
        ),
        Section("Error surfaces", [_surfaces(results)]),
        Section("Constant bitrate", [Text(_CBR), cbr]),
        Section("Lagrangian choice", [Text(_LAGRANGE), lagrange]),
        Section("Bits against rho", [_rho_charts(results)]),
        _closed_loop(results, palette, EVEN_SPENDING),
        Section("How to reproduce this", _record(results)),
    ]
    size = f"{counted(len(table.frame_sizes()), 'frame')}, {counted(len(table), 'macroblock')}"
    return Page("Rate-distortion models", f"{results.source}: {size}", findings(results), sections)


def _frame_types(rows: pd.DataFrame) -> list[str]:
    """P first, since most frames are."""
    return sorted(set(rows["frame_type"]), reverse=True)


def _by_type(rows: pd.DataFrame, draw: Draw) -> Choice:
    options = {f"{kind}-frames": rows[rows["frame_type"] == kind] for kind in _frame_types(rows)}
    return Choice("Frame type", {label: draw(own, label) for label, own in options.items()})


def _by_updater(rows: pd.DataFrame, draw: Draw) -> Choice:
    """A line for each combination would be unreadable. A model with no updater is in every chart."""
    updaters = sorted(set(rows["updater"]) - {""}) or ["no updater"]
    return Choice("Updater", {name: draw(rows[rows["updater"].isin([name, ""])], name) for name in updaters})


def _by_type_and_updater(rows: pd.DataFrame, draw: Draw) -> Choice:
    return _by_type(
        rows, lambda own, kind: [_by_updater(own, lambda part, name: draw(part, f"{kind}, {name}"))]
    )


def _best_model_maps(results: Results, palette: Palette) -> Choice:
    def maps(rows: pd.DataFrame, label: str) -> list[Block]:
        best = best_models(rows)
        titles = {quantity: f"Best for {quantity}: {label}" for quantity in UNITS}
        return [
            Row(
                [
                    Chart(title, best_model_map(best, quantity, palette, title))
                    for quantity, title in titles.items()
                ]
            )
        ]

    def fields(rows: pd.DataFrame, kind: str) -> list[Block]:
        options = {"all models": maps(rows, kind)}
        if 0 < len(others := rows[rows["model"] != HYBRID.name]) < len(rows):
            options["without the hybrid"] = maps(others, f"{kind}, without the hybrid")
        return [Choice("Among", options)]

    return _by_type(results.modes.constant_q, fields)


def _surfaces(results: Results) -> Choice:
    tables = results.macroblocks.by_type()

    def draw(rows: pd.DataFrame, label: str) -> list[Block]:
        options: dict[str, list[Block]] = {}
        for quantity in UNITS:
            means = getattr(tables[rows["frame_type"].iloc[0]], quantity).mean(0)
            title = f"Error in {quantity}: {label}"
            options[quantity] = [Chart(title, error_surfaces(rows, quantity, means, title))]
        return [Choice("Quantity", options)]

    return _by_type_and_updater(results.modes.constant_q, draw)


def _rho_charts(results: Results) -> Row:
    tables, fits, charts = results.macroblocks.by_type(), results.modes.rho_fits, []
    for kind in _frame_types(fits):
        own = fits[fits["frame_type"] == kind]
        quality = " and ".join(number(value, ".4f") for value in own["r_squared"])
        caption = f"A sample of the points. The lines are fitted to all of them, with R squared {quality}."
        charts.append(Chart(f"rho {kind}-frames", rho_chart(tables[kind], own, f"{kind}-frames"), caption))
    return Row(charts)


def _closed_loop(results: Results, palette: Palette, controller: str) -> Section:
    text, name, points, summary = {
        ONE_LAMBDA: (_ONE_LAMBDA, "lambda loop", results.lambda_loop, results.lambda_loop_summary),
        EVEN_SPENDING: (_EVEN_SPENDING, "closed loop", results.closed_loop, results.closed_loop_summary),
    }[controller]
    title = f"Closed loop with {controller}"
    if points.empty:
        return Section(title, [])
    charts = _by_updater(points, lambda rows, updater: closed_loop_charts(rows, palette, name, updater))
    streams = Folded(counted(len(points), "stream"), [stream_table(points)])
    return Section(title, [Text(text), closed_loop_table(summary, controller), charts, streams])


def _record(results: Results) -> list[Block]:
    frames, settings = results.macroblocks.frame, results.settings
    facts = {"Source": results.source, "Frames": f"{frames[0]} to {frames[-1]}"}
    if results.video:
        facts["Video"] = results.video
        facts["Motion search"] = (
            f"full search within {settings.search_range} pixels, then half-pel refinement"
        )
        facts["Reference frames"] = (
            f"coded at quantiser {settings.reference_quantiser}, except in the closed loop"
        )
    parts = [part for parts in zip(*results.combinations, strict=True) for part in parts if part is not None]
    return [Facts(facts), Facts({part.name: part.description for part in parts})]
