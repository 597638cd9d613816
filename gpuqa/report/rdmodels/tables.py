"""The tables that the page and the terminal both show."""

import pandas as pd

from gpuqa.rdmodels import MEASURES
from gpuqa.report.blocks import Cell, Table
from gpuqa.report.wording import number

ONE_LAMBDA, EVEN_SPENDING = "one lambda", "equal bits per macroblock"

_MEASURE_TITLES = ("constant_q bits", "constant_q distortion", "cbr", "lagrange")


def _column(values: pd.Series, spec: str, among: pd.Series | None = None) -> list[Cell]:
    """The least value, of all or of those `among`, is in bold."""
    least = number((values if among is None else values[among]).min(), spec)
    texts = [number(value, spec) for value in values]
    return [Cell(text, strong=text == least != "n/a") for text in texts]


def ranking_table(own: pd.DataFrame) -> Table:
    """From the rows of one frame type."""
    errors = (_column(own[measure], ".1%") for measure in MEASURES)
    return Table(
        ["Rank", "Model/updater", *_MEASURE_TITLES, "Mean rank"],
        list(
            zip(map(str, own["rank"]), own["name"], *errors, _column(own["mean_place"], ".1f"), strict=True)
        ),
        text_columns=2,
        caption=f"{own['frame_type'].iloc[0]}-frames: the error in each mode (lower is better)",
    )


def closed_loop_table(summary: pd.DataFrame, controller: str) -> Table:
    models = pd.Series(summary.index > 0)  # The first row is the yardstick.
    columns = {
        "Bitrate error": _column(summary["bitrate_error"], ".2%", models),
        "Frame error": _column(summary["frame_error"], ".1%", models),
    }
    for name in summary.filter(like="ratio_"):
        columns[f"Bitrate for equal {name.removeprefix('ratio_')}"] = _column(summary[name], ".3f", models)
    return Table(
        ["Model/updater", *columns],
        list(zip(summary["name"], *columns.values(), strict=True)),
        caption=f"Closed loop with {controller}: mean errors over the target bitrates, and geometric "
        "ratios of bitrate (lower is better)",
    )


def stream_table(points: pd.DataFrame) -> Table:
    formats = {
        "target_kbps": ("Target (kbit/s)", ",g"),
        "bitrate_kbps": ("Actual (kbit/s)", ",.1f"),
        "frame_error": ("Frame error", ".1%"),
        "mean_quantiser": ("Mean quantiser", ".1f"),
        "psnr_y": ("psnr_y (dB)", ".2f"),
    }
    cells = ([number(value, spec) for value in points[name]] for name, (_, spec) in formats.items())
    return Table(
        ["File", *(title for title, _ in formats.values())], list(zip(points["stream"], *cells, strict=True))
    )
