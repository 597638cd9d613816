"""The results in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuqa.core import counted
from gpuqa.rdmodels import MEASURES, Results, even_spending_ratio
from gpuqa.report.blocks import Finding
from gpuqa.report.wording import cautions

_FEWEST_TO_CORRELATE = 4
_CLEAR_CORRELATION = 0.6
_ERRORS = (
    "At a constant quantiser it is off by {:.1%} in bits and {:.1%} in distortion; under cbr by {:.1%} of "
    "the target; under lagrange it costs {:.1%} more than the best choices."
)


def findings(results: Results) -> list[Finding]:
    ranking = results.modes.ranking
    winners = [_winner(kind, own) for kind, own in ranking.groupby("frame_type")][::-1]
    sentences = [*_closed_loop(results), *winners, *_neighbours(ranking)]
    frames = counted(len(results.macroblocks.frame_sizes()), "frame")
    doubts = [
        f"These results come from {frames} of one source; models that rank close together may swap places "
        "on other content"
    ]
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
        standing = "It is tied with" if rival["rank"] == 1 else "The next best model is"
        sentence += f" {standing} {rival['name']} ({figures})."
    return sentence


def _neighbours(ranking: pd.DataFrame) -> Iterator[str]:
    errors = ranking.set_index(["updater", "frame_type", "model"])[list(MEASURES)].sort_index()
    if {"average", "neighbours"} <= set(ranking["updater"]):
        change = (errors.loc["neighbours"] - errors.loc["average"]).dropna()
        better = (change < 0).sum()
        yield (
            f"Fitting to neighbouring blocks beats fitting to all blocks in {better['constant_q_bits']} of "
            f"{counted(len(change), 'case')} (model and frame type) for bits at a constant quantiser, in "
            f"{better['cbr']} under cbr and in {better['lagrange']} under lagrange."
        )


def _closed_loop(results: Results) -> Iterator[str]:
    if results.lambda_loop_summary.empty:
        return
    models = results.lambda_loop_summary.iloc[1:].set_index("name")
    ratios = models["ratio_psnr_y"].dropna().sort_values()
    if len(ratios):
        yield (
            f"Driving the real encoder with one lambda, {ratios.index[0]} needs {ratios.iloc[0]:.1%} of the "
            "bitrate that a perfect prediction needs for the same psnr_y, as a geometric ratio"
            + (f"; the worst, {ratios.index[-1]}, needs {ratios.iloc[-1]:.1%}." if len(ratios) > 1 else ".")
        )
    places = results.modes.ranking.groupby("name")["mean_place"].mean()[ratios.index]
    if min(ratios.nunique(), places.nunique()) >= _FEWEST_TO_CORRELATE:
        agreement = ratios.rank().corr(places.rank())
        verdict = "pays off" if agreement >= _CLEAR_CORRELATION else "does not clearly pay off"
        yield (
            f"Better prediction {verdict} here: over {len(ratios)} combinations, that bitrate and the "
            f"open-loop ranking have a rank correlation of {agreement:.2f}."
        )
    miss = models["frame_error"].max()
    sentence = f"With every model, frames are within {miss:.1%} of their budgets on average."
    if even := even_spending_ratio(results.lambda_loop, results.closed_loop):
        sentence += (
            f" With perfect prediction, equal bits per macroblock needs {even:.1%} of the bitrate that one "
            "lambda needs."
        )
    yield sentence
