"""The results in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuqa.core.wording import counted
from gpuqa.rdmodels import Results
from gpuqa.rdmodels.ranking import MEASURES
from gpuqa.report.blocks import Finding
from gpuqa.report.wording import cautions

_ERRORS = (
    "At a constant quantiser it is off by {:.1%} in bits and {:.1%} in distortion; under cbr by {:.1%} of "
    "the target; under lagrange it costs {:.1%} more than the best choices."
)


def findings(results: Results) -> list[Finding]:
    ranking = results.modes.ranking
    sentences = [_winner(kind, own) for kind, own in ranking.groupby("frame_type")][::-1]
    sentences += [*_neighbours(ranking), *_closed_loop(results.closed_loop_summary)]
    frames = counted(len(results.macroblocks.frame_sizes()), "frame")
    doubts = [f"All of this rests on {frames} of one source; close places can swap on another"]
    if np.ptp(results.macroblocks.bits, axis=1).max() == 0:
        doubts.append(
            "The quantiser changes no macroblock's bits, so the ranking says nothing about real video"
        )
    return [*map(Finding, sentences), *cautions([*doubts, *results.notes])]


def _winner(frame_type: str, ranking: pd.DataFrame) -> str:
    best = ranking.iloc[0]
    place = "shares first place" if (ranking["rank"] == 1).sum() > 1 else "ranks first"
    errors = _ERRORS.format(*best[list(MEASURES)])
    sentence = f"On {frame_type}-frames, {best['name']} {place} of {len(ranking)}. {errors}"
    others = ranking[ranking["model"] != best["model"]]
    if len(others):
        rival = others.iloc[0]
        figures = ", ".join(f"{rival[measure]:.1%}" for measure in MEASURES)
        sentence += f" The best with another model is {rival['name']} ({figures})."
    return sentence


def _neighbours(ranking: pd.DataFrame) -> Iterator[str]:
    errors = ranking.set_index(["updater", "frame_type", "model"])[list(MEASURES)].sort_index()
    if {"average", "neighbours"} <= set(ranking["updater"]):
        change = (errors.loc["neighbours"] - errors.loc["average"]).dropna()
        better = (change < 0).sum()
        yield (
            f"Of {counted(len(change), 'pair')} of model and frame type, fitting to the neighbours beats "
            f"fitting to all blocks in {better['constant_q_bits']} for bits at a constant quantiser, "
            f"in {better['cbr']} under cbr and in {better['lagrange']} under lagrange."
        )


def _closed_loop(summary: pd.DataFrame) -> Iterator[str]:
    if summary.empty:
        return
    models = summary.iloc[1:]
    steady, loose = (models.loc[pick(models["frame_error"])] for pick in (pd.Series.idxmin, pd.Series.idxmax))
    sentence = (
        f"Steering the real encoder, {steady['name']} keeps frames within {steady['frame_error']:.1%} of "
        "their budgets on average"
    )
    yield sentence + (f", and {loose['name']} within {loose['frame_error']:.1%}." if len(models) > 1 else ".")
    ratios = models.set_index("name")["ratio_psnr_y"].dropna()
    if len(ratios) > 1:
        yield (
            f"For the same psnr_y, {ratios.idxmin()} needs the fewest bits and {ratios.idxmax()} the most: "
            f"{ratios.min():.1%} and {ratios.max():.1%} of what a controller that knows the real bits needs. "
            "Even spending is not the best spending, so a worse prediction can win here."
        )
