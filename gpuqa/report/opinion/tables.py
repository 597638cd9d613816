"""The tables of `gpuqa mos`, for the terminal and the page."""

import pandas as pd

from gpuqa.analysis.opinion import Opinions
from gpuqa.core import counted
from gpuqa.report.blocks import Cell, Table
from gpuqa.report.wording import number, span


def score_table(opinions: Opinions) -> Table:
    stimuli, viewers = opinions.scores.stimuli, counted(len(opinions.scores.viewers), "viewer")
    if opinions.panel.protocol == "pairs":
        rows = [
            [
                row.Index,
                f"{row.score:+.2f}",
                span((row.low, row.high), "+.2f"),
                f"{round(row.wins, 2):.12g} of {round(row.shown, 2):.12g}",
            ]
            for row in stimuli.itertuples()
        ]
        source = f" from {viewers}" * bool(opinions.scores.viewers)
        caption = f"Bradley-Terry scores{source}; a clip that leads by 1 is picked 73% of the time."
        if "group" in stimuli:
            caption += f" Each group, such as {stimuli['group'].iloc[0]}, has its own scale."
        return Table(["Stimulus", "Score", "95% interval", "Picked"], rows, caption=caption)
    rows = [
        [
            row.Index,
            f"{row.score:.2f}",
            span((row.low, row.high), ".2f"),
            number(row.std, ".2f"),
            number(row.viewers, ".12g"),
        ]
        for row in stimuli.itertuples()
    ]
    source = f"from {viewers}" if opinions.scores.viewers else "from a table that names no viewers"
    caption = f"Mean opinion scores {source}, on a scale of {opinions.panel.scale}."
    return Table(["Stimulus", "MOS", "95% interval", "Deviation", "Viewers"], rows, caption=caption)


def agreement_table(opinions: Opinions) -> Table:
    rows = [
        [
            *(
                agreement.metric,
                str(agreement.stimuli),
                number(agreement.pearson, ".3f"),
                span(agreement.pearson_interval, ".2f"),
            ),
            *(
                number(value, ".3f")
                for value in (agreement.pearson_fitted, agreement.spearman, agreement.kendall)
            ),
        ]
        for agreement in opinions.agreements
    ]
    header = ["Metric", "Stimuli", "Pearson", "95% interval", "Pearson after fit", "Spearman", "Kendall"]
    return Table(
        header, rows, caption="Correlation with opinion; negative for a metric where lower is better."
    )


def screening_table(screening: pd.DataFrame) -> Table:
    rows: list[list[str | Cell]] = [
        [
            row.Index,
            Cell("rejected", bad=True) if row.rejected else "kept",
            *map(str, (row.rated, row.high, row.low)),
        ]
        for row in screening.itertuples()
    ]
    caption = "A viewer is rejected when over 5% of their ratings are outliers, about as often high as low."
    return Table(
        ["Viewer", "Verdict", "Rated", "High outliers", "Low outliers"], rows, text_columns=2, caption=caption
    )
