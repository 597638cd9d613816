"""One score for each stimulus, with its 95% interval."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.stats import binomtest, norm

from gpuqa.analysis.opinion.bradley_terry import fit_strengths, linked_groups
from gpuqa.analysis.opinion.key import SAMPLE_SECONDS
from gpuqa.analysis.opinion.screening import FEWEST_TO_SCREEN, screen_viewers
from gpuqa.analysis.spread import half_interval
from gpuqa.core.errors import GpuqaError


@dataclass
class Scores:
    """`stimuli` has `score`, `low` and `high`; then `viewers` and `std`, or for pairs `wins` and `shown`.

    Pairs that lie on several scales add `group`. Where only means were given, there are no `viewers`.
    `series` has the first five for each stimulus and `time_s`; `screening` is as `screen_viewers` gives it.
    """

    stimuli: pd.DataFrame
    viewers: list[str]
    series: pd.DataFrame | None = None
    screening: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def score_ratings(votes: pd.DataFrame, *, screen: bool = False, skip_seconds: float = 0) -> Scores:
    """Mean opinion scores. Each viewer weighs the same, however many times they rated a stimulus."""
    continuous = "time_s" in votes
    names = votes["stimulus"].unique()
    votes = votes[votes["time_s"] >= skip_seconds] if continuous else votes
    votes = votes.dropna(subset="rating")
    if votes.empty:
        raise GpuqaError("no rating is left to average; check the files, and that --skip is within the clips")
    by_viewing = votes.groupby(["viewer", "stimulus"], sort=False)["rating"]
    matrix = by_viewing.mean().unstack(sort=True)
    matrix = matrix.reindex(votes["viewer"].unique(), columns=[name for name in names if name in matrix])
    scores = Scores(pd.DataFrame(), list(matrix.index))
    if skip_seconds:
        scores.notes.append(f"the first {skip_seconds:g} s of each clip are left out")
    if not continuous and (repeats := by_viewing.size()).max() > 1:
        viewer, stimulus = repeats.idxmax()
        scores.notes.append(f"repeated ratings, such as {viewer}'s of {stimulus}, are averaged")
    if missing := len(names) * len(matrix) - int(matrix.count().sum()):
        scores.notes.append(f"{missing} of {len(names) * len(matrix)} ratings are missing, and are left out")
    if continuous:
        scores.warnings += _stopped_early(votes)
    if screen:
        _screen(matrix, scores)
    scores.stimuli = _means(matrix.loc[scores.viewers].T)
    if continuous:
        kept = votes[votes["viewer"].isin(scores.viewers)]
        times = np.floor(kept["time_s"] / SAMPLE_SECONDS + 0.5) * SAMPLE_SECONDS
        scores.series = _means(kept.groupby(["stimulus", times, "viewer"])["rating"].mean().unstack())
    return scores


def take_means(means: pd.DataFrame) -> Scores:
    """Scores that someone else has averaged, with the interval that they give."""
    notes = [
        f"{name} has no mean score, and is left out" for name in means["stimulus"][means["score"].isna()]
    ]
    means = means.dropna(subset="score").set_index("stimulus")
    if means.empty:
        raise GpuqaError("no stimulus has a mean score; check the files")
    means = means.assign(low=means["score"] - means["half"], high=means["score"] + means["half"])
    return Scores(means[["score", "low", "high", "std", "viewers"]], [], notes=notes)


def _stopped_early(votes: pd.DataFrame) -> list[str]:
    """A session can be saved in the middle of a clip."""
    ends = votes.groupby(["stimulus", "viewer"])["time_s"].max()
    early = ends[ends < 0.9 * ends.groupby("stimulus").transform("max") - SAMPLE_SECONDS]
    return [
        f"{viewer}'s ratings of {stimulus} stop at {end:g} s, but carry the same weight as complete viewings"
        for (stimulus, viewer), end in early.items()
    ]


def _means(ratings: pd.DataFrame) -> pd.DataFrame:
    """Summarise each row of ratings, which have a column for each viewer."""
    ratings = ratings.dropna(how="all")
    mean, deviation, count = ratings.mean(axis=1), ratings.std(axis=1, ddof=1), ratings.count(axis=1)
    half = half_interval(deviation, count)
    return pd.DataFrame(
        {"score": mean, "low": mean - half, "high": mean + half, "std": deviation, "viewers": count}
    )


def _screen(matrix: pd.DataFrame, scores: Scores) -> None:
    scores.screening = screening = screen_viewers(matrix)
    if screening["rejected"].all():
        screening["rejected"] = False
        scores.warnings.append("screening would reject every viewer, so it rejects none")
    elif len(matrix) < FEWEST_TO_SCREEN:
        scores.warnings.append(f"screening cannot reject anyone with fewer than {FEWEST_TO_SCREEN} viewers")
    else:
        rejected = ", ".join(screening.index[screening["rejected"]])
        scores.notes.append(f"BT.500 screening rejects {rejected or 'no viewer'}")
    scores.viewers = list(screening.index[~screening["rejected"]])


def score_choices(votes: pd.DataFrame) -> Scores:
    """Bradley-Terry scores. A clip shown against itself says nothing of its strength, and is left out."""
    votes = votes[votes["left"] != votes["right"]]
    if votes.empty:
        raise GpuqaError("every pair shows a clip against itself; add choices between different clips")
    scores = Scores(pd.DataFrame(), list(votes["viewer"].unique()), warnings=_side_bias(votes))
    fits = {group: _fit_group(own) for group, own in votes.groupby("group", sort=False)}
    scores.stimuli = next(iter(fits.values()))[0]
    if len(fits) > 1:
        scores.stimuli = pd.concat(
            part.set_axis(f"{group} " + part.index).assign(group=group) for group, (part, _) in fits.items()
        )
    if smoothed := [group for group, (_, smoothed) in fits.items() if smoothed]:
        scores.warnings.append(
            f"in {', '.join(smoothed)}, "
            * (len(fits) > 1)
            + "some clips never lost to the rest, which leaves the gap between them unbounded; each pair is "
            "given half a win on both sides, so trust the order more than the distances"
        )
    return scores


def _fit_group(votes: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    codes, names = pd.factorize(pd.concat([votes["left"], votes["right"]]))
    left, right = codes.reshape(2, -1)
    wins = np.zeros((len(names), len(names)))
    np.add.at(wins, (left, right), votes["left_wins"].to_numpy())
    np.add.at(wins, (right, left), 1 - votes["left_wins"].to_numpy())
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
    decided = votes[votes["placed"] & (votes["left_wins"] != 0.5)]
    shown = votes[votes["placed"]].value_counts(["left", "right"]).to_dict()
    if decided.empty or any(shown.get((right, left)) != count for (left, right), count in shown.items()):
        return []
    lefts = int(decided["left_wins"].sum())
    if binomtest(lefts, len(decided)).pvalue >= 0.01:
        return []
    return [
        f"the left clip was picked {lefts / len(decided):.0%} of the time; check the screen and the seating"
    ]
