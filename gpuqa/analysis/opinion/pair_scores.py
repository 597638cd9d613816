"""Bradley-Terry scores of the stimuli in a test of pairs."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import binomtest, norm

from gpuqa.analysis.opinion.bradley_terry import MOST_WITH_EXACT_ERRORS, fit_strengths, linked_groups
from gpuqa.analysis.opinion.scores import StimulusScores
from gpuqa.core import GpuqaError, listed


def score_choices(votes: pd.DataFrame) -> StimulusScores:
    """Bradley-Terry scores. A clip shown against itself says nothing of its strength, and is left out."""
    votes = votes[votes["left"] != votes["right"]]
    if votes.empty:
        raise GpuqaError("every pair shows a clip against itself; add choices between different clips")
    if not votes["count"].any():
        raise GpuqaError("every pair has a count or a weight of 0; add choices")
    scores = StimulusScores(
        pd.DataFrame(), list(filter(None, votes["viewer"].unique())), warnings=_side_bias(votes)
    )
    fits = {group: _fit_group(own) for group, own in votes.groupby("group", sort=False)}
    scores.stimuli = next(iter(fits.values()))[0]
    if len(fits) > 1:
        scores.stimuli = pd.concat(
            part.set_axis(f"{group} " + part.index).assign(group=group) for group, (part, _) in fits.items()
        )
    if max(len(part) for part, _ in fits.values()) > MOST_WITH_EXACT_ERRORS:
        scores.notes.append(
            f"with over {MOST_WITH_EXACT_ERRORS:,} stimuli on one scale, the widths of the intervals are "
            "estimated by sampling, to a few percent"
        )
    if smoothed := [group for group, (_, smoothed) in fits.items() if smoothed]:
        scores.warnings.append(
            f"in {listed(smoothed)}, "
            * (len(fits) > 1)
            + "some clips never lost to the rest, which leaves the gap between them unbounded; each pair "
            "across such a gap is given half a win on both sides, so the gap is a cautious estimate"
        )
    return scores


def _fit_group(votes: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    codes, names = pd.factorize(pd.concat([votes["left"], votes["right"]]))
    left, right = codes.reshape(2, -1)
    shares, counts = votes["left_wins"].to_numpy(), votes["count"].to_numpy()
    outcomes = np.append(counts * shares, counts * (1 - shares))
    wins = sparse.csr_array((outcomes, (codes, np.append(right, left))), shape=(len(names), len(names)))
    wins.eliminate_zeros()
    if (groups := linked_groups(wins)).any():
        raise GpuqaError(
            f"no chain of pairs links {names[0]!r} with {names[groups.argmax()]!r}, so they are not on a "
            "common scale; analyse each group separately"
        )
    fit = fit_strengths(wins)
    half = norm.ppf(0.975) * fit.errors
    columns = {"score": fit.scores, "low": fit.scores - half, "high": fit.scores + half}
    stimuli = pd.DataFrame({**columns, "wins": wins.sum(axis=1), "shown": (wins + wins.T).sum(axis=1)}, names)
    return stimuli, fit.smoothed


def _side_bias(votes: pd.DataFrame) -> list[str]:
    """Where each pair is shown both ways round equally often, the left should win half of the time."""
    placed = votes[votes["placed"]]
    decided = placed[placed["left_wins"] != 0.5]
    shown = placed.groupby(["left", "right"])["count"].sum()
    total, lefts = round(decided["count"].sum()), round((decided["count"] * decided["left_wins"]).sum())
    if not total or not np.array_equal(shown, shown.reindex(shown.index.swaplevel())):
        return []
    if binomtest(lefts, total).pvalue >= 0.01:
        return []
    return [f"the left clip was picked {lefts / total:.0%} of the time; check the screen and the seating"]
