"""Which options of a grid matter: coefficients, shares of variance, and the best combinations."""

from typing import Any

import altair as alt
import pandas as pd

from gpuqa.experiment import GridInfo
from gpuqa.experiment.results import ALL_METRICS, REGRESSION_KEYS
from gpuqa.report.blocks import Block, Cell, Chart, Folded, Row, Section, Table, Text
from gpuqa.report.charts import Axis, rule, text_tooltip
from gpuqa.report.run.speed import envelope_line, tradeoff_axes
from gpuqa.report.run.view import HALF_WIDTH, View, chart_data, labels, panels, titled
from gpuqa.report.theme import COLORS, INK, MUTED
from gpuqa.report.wording import number, span

_MOST_PANELS = 24
_BEST_SHOWN, _WORST_SHOWN = 10, 3
_MOST_DOTS = 2500


def leading_effects(view: View) -> pd.DataFrame:
    """The regressions under the first metric, labelled by `setting`: resolution, use case and preset."""
    rows = _labelled(view.results.regression)
    return rows[rows["metric"].isin([view.metric, ALL_METRICS])]


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(group=labels(rows, "use_case", "preset"))
    scores = [
        analyzer if metric == ALL_METRICS else f"{analyzer}, {metric}"
        for analyzer, metric in zip(rows["analyzer"], rows["metric"], strict=True)
    ]
    return rows.assign(
        setting=labels(rows, "resolution", "group"), score=pd.Categorical(scores, list(dict.fromkeys(scores)))
    )


def options_section(view: View) -> Section:
    grid = view.info.grid
    if grid is None or view.results.regression.empty:
        return Section("Which options matter", [])
    share = "all" if len(grid.combinations) == grid.full_size else f"{len(grid.combinations):,} of the"
    introduction = Text(
        f"The Q scores of {share} {grid.full_size:,} combinations of {grid.codec}'s options, regressed on "
        "the options. A negative coefficient means that later levels, in the order written, score better. "
        "High and low importance are only relative; the range of Q shows the size of each effect."
    )
    explained = leading_effects(view).dropna(subset="variance_share")
    overviews = panels(
        explained, {"Resolution": "setting"}, lambda *given: _overview(view, *given), _MOST_PANELS
    )
    models = panels(
        _labelled(view.results.regression),
        {"Resolution": "setting", "Score": "score"},
        lambda *given: _model(view, *given),
        _MOST_PANELS,
    )
    return Section("Which options matter", [introduction, *overviews, *models, *_combinations(view, grid)])


def _rows(field: str) -> Any:
    return alt.Y(field=field, type="nominal", sort=None, title=None)


def _overview(view: View, rows: pd.DataFrame, setting: str) -> list[Block]:
    share = Axis("variance_share", "Share of variance", format=".1%")
    data = chart_data(rows, "option", "analyzer", "variance_share").assign(
        dark=lambda d: d[share.field] > 0.7
    )
    columns = alt.X("analyzer:N", sort=None, title=None, axis={"orient": "top", "labelAngle": 0})
    cells = alt.Chart(data).encode(x=columns, y=_rows("option"))
    color = alt.Color(
        f"{share.field}:Q", scale={"range": ["#f3f7fa", COLORS[0]], "domain": [0, 1]}, legend=None
    )
    hover = [text_tooltip("option", "Option"), text_tooltip("analyzer", "Analyzer"), share.tooltip()]
    texts = cells.mark_text(fontSize=12).encode(
        text=alt.Text(f"{share.field}:Q", format=".0%"),
        color=alt.condition("datum.dark", alt.value("white"), alt.value(INK)),
    )
    chart = alt.layer(cells.mark_rect(stroke="white").encode(color=color, tooltip=hover), texts)
    title = titled("Share of the variance in Q that each option explains", setting, view.metric)
    chart = chart.properties(title=title, width=alt.Step(120), height=alt.Step(28))
    return [Chart(f"variance {setting}", chart)]


def _model(view: View, rows: pd.DataFrame, setting: str, score: str) -> list[Block]:
    table, known = effects_table(rows), rows.dropna(subset="coefficient")
    if known.empty:
        return [table]
    levels = view.results.option_levels.merge(known[[*REGRESSION_KEYS, "option"]])
    charts = [
        Chart(
            titled("coefficients", score, setting),
            _coefficients(known).properties(title=titled("Effects", score, setting)),
            "Whiskers are 95% intervals. Dark marks are the options of high importance.",
        ),
        Chart(
            titled("levels", score, setting),
            _level_means(levels).properties(title=titled("Levels", score, setting)),
            "Each level's mean score, with the other options held equal.",
        ),
    ]
    return [table, Row(charts)]


def _coefficients(rows: pd.DataFrame) -> Any:
    value = Axis("coefficient", "Standardised coefficient", format="+.3f")
    ends = Axis("low", "95% from", format="+.3f"), Axis("high", "95% to", format="+.3f")
    color = alt.Color(
        "importance:N", scale={"domain": ["high", "low", ""], "range": [INK, "#9aa3b2", INK]}, legend=None
    )
    base = alt.Chart(chart_data(rows, "option", "coefficient", "low", "high", "importance"))
    base = base.encode(y=_rows("option"), color=color)
    hover = [text_tooltip("option", "Option"), value.tooltip(), *(end.tooltip() for end in ends)]
    whiskers = base.mark_rule(strokeWidth=2).encode(x=value.x(field="low"), x2="high:Q")
    dots = base.mark_point(filled=True, size=80, opacity=1).encode(x=value.x(), tooltip=hover)
    return alt.layer(whiskers, dots, rule(x=0)).properties(width=HALF_WIDTH, height=alt.Step(34))


def _level_means(levels: pd.DataFrame) -> Any:
    value = Axis("mean_score", "Mean Q", better="lower", format=".4f")
    levels = levels.assign(name=levels["option"] + " = " + levels["level"])
    base = alt.Chart(chart_data(levels, "name", "option", "mean_score")).encode(x=value.x(), y=_rows("name"))
    lines = base.mark_line(color=MUTED, strokeWidth=1, orient="horizontal").encode(detail="option:N")
    dots = base.mark_point(filled=True, size=50, color=INK, opacity=1)
    dots = dots.encode(tooltip=[text_tooltip("name", "Level"), value.tooltip()])
    return alt.layer(lines, dots).properties(width=HALF_WIDTH, height=alt.Step(17))


def best_level(effect: Any) -> str:
    """The option's best level, unless chance alone could have made it so."""
    if pd.isna(effect.best_level):
        return "n/a"
    return "unclear" if effect.p_value > 0.05 or effect.score_range < 1e-9 else effect.best_level


def effects_table(rows: pd.DataFrame) -> Table:
    """One regression, from rows of `leading_effects`."""
    first = rows.iloc[0]
    cells = [
        [
            *(row.option, Cell(row.importance or "n/a", strong=row.importance == "high")),
            best_level(row),
            *(number(row.coefficient, "+.3f"), span((row.low, row.high), "+.3f")),
            *(number(row.variance_share, ".1%"), number(row.score_range, ".4f")),
        ]
        for row in rows.itertuples()
    ]
    caption = (
        f"{titled('Q under ' + first['score'], first['setting'])}, from {first['combinations']:,} "
        f"combinations. R² is {number(first['r_squared'], '.2f')}, or "
        f"{number(first['r_squared_factors'], '.2f')} with options as factors."
    )
    header = ["Option", "Importance", "Best level", "Coefficient", "95% interval", "Variance", "Range of Q"]
    return Table(header, cells, text_columns=3, caption=caption)


def _combinations(view: View, grid: GridInfo) -> list[Block]:
    scores = view.combinations
    ranks = sorted({*range(len(scores))[:_BEST_SHOWN], *range(len(scores))[-_WORST_SHOWN:]})
    cells = []
    for rank in ranks:
        indexes = grid.combinations[scores.index[rank]]
        levels = (names[index] for names, index in zip(grid.options.values(), indexes, strict=True))
        cells.append([f"{rank + 1:,}", *levels, f"{scores.iloc[rank]:.4f}"])
    caption = f"The best and the worst combinations by final score under {view.metric}; lower is better."
    table = Table(["Rank", *grid.options, "Final score"], cells, 1 + len(grid.options), caption)

    rows = view.results.tradeoff.dropna(subset=["relative_time", "relative_bitrate"])
    rows = rows[rows["codec"].isin(list(grid.combinations)) & (rows["metric"] == view.metric)]
    costs = panels(rows, {"Use case": "use_case"}, lambda *given: _cost_chart(view, *given), most=3)
    return [
        *([table] if cells else []),
        *([Folded("Encoding time of the combinations", costs)] if costs else []),
    ]


def _cost_chart(view: View, rows: pd.DataFrame, use_case: str) -> list[Block]:
    time, bitrate = tradeoff_axes(view, use_case, view.metric)
    drawn = rows.sample(frac=1, random_state=0).sort_values("envelope", kind="stable").tail(_MOST_DOTS)
    dots = alt.Chart(chart_data(drawn, "codec", time.field, bitrate.field)).mark_circle(color=MUTED, size=28)
    hover = [text_tooltip("codec", "Combination"), time.tooltip(), bitrate.tooltip()]
    chart = alt.layer(
        dots.encode(x=time.x(), y=bitrate.y(), tooltip=hover), envelope_line(drawn, time, bitrate)
    )
    caption = "The dashed line is the Pareto front: no other combination is both faster and smaller."
    if len(drawn) < len(rows):
        caption += f" The rest are a sample: {len(drawn):,} of {len(rows):,} are drawn."
    title = titled("Bitrate against encoding time of each combination", use_case)
    return [Chart(titled("grid speed", use_case), chart.properties(title=title), caption)]
