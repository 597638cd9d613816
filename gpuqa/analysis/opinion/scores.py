"""One score for each stimulus, with its 95% interval."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpuqa.analysis.opinion.averaging import by_viewer, means_by
from gpuqa.analysis.opinion.key import SAMPLE_SECONDS
from gpuqa.analysis.opinion.screening import FEWEST_IN_BT500, FEWEST_TO_SCREEN, presentations, screen_viewers
from gpuqa.core import GpuqaError, listed


@dataclass
class StimulusScores:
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


def score_ratings(votes: pd.DataFrame, *, screen: bool = False, skip_seconds: float = 0) -> StimulusScores:
    """Mean opinion scores. Each viewer weighs the same, however many times they rated a stimulus."""
    continuous, names = "time_s" in votes, pd.Index(votes["stimulus"].unique(), name="stimulus")
    if screen and not continuous:  # A missing rating keeps its place among the repeats.
        votes = votes.assign(presentation=presentations(votes))
    votes = votes[votes["time_s"] >= skip_seconds] if continuous else votes
    votes = (votes[votes["weight"] > 0] if "weight" in votes else votes).dropna(subset="rating")
    if votes.empty:
        raise GpuqaError("no rating is left to average; check the files, and that --skip is within the clips")
    scores = StimulusScores(pd.DataFrame(), list(votes["viewer"].unique()))
    viewings = by_viewer(_whole_viewings(votes, scores) if continuous else votes, ["stimulus"])
    if skip_seconds:
        scores.notes.append(f"the first {skip_seconds:g} s of each clip are left out")
    if not continuous and len(viewings) < len(votes):
        viewer, stimulus = votes.groupby(["viewer", "stimulus"], sort=False).size().idxmax()
        scores.notes.append(f"repeated ratings, such as {viewer}'s of {stimulus}, are averaged")
    scores.notes += _missing(len(viewings), len(scores.viewers), len(names))
    if screen:
        _screen(viewings.assign(presentation=viewings["stimulus"]) if continuous else votes, scores)
        viewings = viewings[viewings["viewer"].isin(scores.viewers)]
    means = means_by(viewings, ["stimulus"])
    scores.stimuli = means.loc[names[names.isin(means.index)]]
    if continuous:
        kept = votes[votes["viewer"].isin(scores.viewers)]
        kept = kept.assign(time_s=sample_times(kept))
        scores.series = means_by(by_viewer(kept, ["stimulus", "time_s"]), ["stimulus", "time_s"], sort=True)
    return scores


def sample_times(votes: pd.DataFrame) -> pd.Series:
    return np.floor(votes["time_s"] / SAMPLE_SECONDS + 0.5) * SAMPLE_SECONDS


def take_means(means: pd.DataFrame) -> StimulusScores:
    """Scores that someone else has averaged, with the interval that they give."""
    notes = [
        f"{name} has no mean score, and is left out" for name in means["stimulus"][means["score"].isna()]
    ]
    means = means.dropna(subset="score").set_index("stimulus")
    if means.empty:
        raise GpuqaError("no stimulus has a mean score; check the files")
    means = means.assign(low=means["score"] - means["half"], high=means["score"] + means["half"])
    return StimulusScores(means[["score", "low", "high", "std", "viewers"]], [], notes=notes)


def _missing(rated: int, viewers: int, stimuli: int) -> list[str]:
    if 2 * rated < viewers * stimuli:  # By design, as in a crowd.
        return [f"on average, each viewer rated {rated / viewers:,.1f} of the {stimuli:,} stimuli"]
    if missing := viewers * stimuli - rated:
        return [f"{missing} of {viewers * stimuli} ratings are missing, and are left out"]
    return []


def _whole_viewings(votes: pd.DataFrame, scores: StimulusScores) -> pd.DataFrame:
    """A session can be saved in the middle of a clip, and the mean of a part is not the clip's."""
    ends = votes.groupby(["stimulus", "viewer"])["time_s"].max()
    by_stimulus = ends.groupby("stimulus")
    # In a panel, one viewing that runs long does not set the clip's length.
    is_typical = (by_stimulus.rank(method="first", ascending=False) > 1) | (by_stimulus.transform("size") < 4)
    early = ends[ends < 0.9 * ends.where(is_typical).groupby("stimulus").transform("max") - SAMPLE_SECONDS]
    scores.warnings += [
        f"{viewer}'s ratings of {stimulus} stop at {end:g} s, so they count in its series, not in its score"
        for (stimulus, viewer), end in early.items()
    ]
    return votes[~pd.MultiIndex.from_frame(votes[["stimulus", "viewer"]]).isin(early.index)]


def _screen(shown: pd.DataFrame, scores: StimulusScores) -> None:
    scores.screening = screening = screen_viewers(shown)
    if screening["rejected"].all():
        raise GpuqaError("screening would reject every viewer; check the ratings, or drop --screen")
    rejected = list(screening.index[screening["rejected"]])
    panel = shown.groupby("presentation")["rating"].count().max()
    if panel < FEWEST_TO_SCREEN:
        scores.warnings.append(f"screening cannot reject anyone with fewer than {FEWEST_TO_SCREEN} viewers")
    else:
        scores.notes.append(f"BT.500 screening rejects {listed(rejected, 20) or 'no viewer'}")
    if panel < FEWEST_IN_BT500:
        scores.warnings.append(
            f"BT.500 asks for at least {FEWEST_IN_BT500} viewers, and calls a test with {panel} informal"
        )
    scores.viewers = list(pd.Index(scores.viewers).difference(rejected, sort=False))
