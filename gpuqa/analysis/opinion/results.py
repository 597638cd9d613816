"""Everything that `gpuqa mos` reports."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gpuqa.analysis.opinion.agreement import FEWEST_TO_CONCLUDE, FEWEST_TO_FIT, Agreement, measure_agreement
from gpuqa.analysis.opinion.limits import check_size
from gpuqa.analysis.opinion.objective import Objective
from gpuqa.analysis.opinion.pair_scores import score_choices
from gpuqa.analysis.opinion.panel import Panel
from gpuqa.analysis.opinion.scores import StimulusScores, sample_times, score_ratings, take_means
from gpuqa.core import GpuqaError, __version__, listed

FORMAT_VERSION = 2
SMALLEST_PANEL = 4


@dataclass(frozen=True)
class Opinions:
    """`metrics` has a row for each stimulus with metric values, and a column for each of the `agreements`."""

    panel: Panel
    scores: StimulusScores
    metric_files: list[Path]
    metrics: pd.DataFrame
    agreements: list[Agreement]
    notes: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        screening = self.scores.screening
        return {
            "format_version": FORMAT_VERSION,
            "gpuqa_version": __version__,
            "protocol": self.panel.protocol,
            "scale": self.panel.scale,
            "viewers": self.scores.viewers,
            "stimuli": [
                self._stimulus(name, row) for name, row in self.scores.stimuli.to_dict("index").items()
            ],
            "screening": None if screening is None else screening.reset_index().to_dict("records"),
            "correlations": [
                {**asdict(agreement), "logistic": agreement.logistic and agreement.logistic._asdict()}
                for agreement in self.agreements
            ],
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _stimulus(self, name: str, row: dict[str, Any]) -> dict[str, Any]:
        entry = {"name": name, **row}
        if self.scores.series is not None:
            entry["series"] = self.scores.series.loc[name].reset_index().to_dict("list")
        return entry


def score_panel(
    panel: Panel, objective: Objective | None = None, *, screen: bool = False, skip_seconds: float = 0
) -> Opinions:
    """Score a panel's votes and, given metric values, correlate each metric with the scores."""
    if not skip_seconds >= 0:
        raise GpuqaError(f"--skip {skip_seconds:g}: is not a duration; give 0 or more seconds")
    if skip_seconds and panel.protocol != "sscqe":
        raise GpuqaError(f"{panel.files[0]}: has no time series, so there is nothing to skip; drop --skip")
    if "time_s" in panel.votes:
        points = panel.votes.groupby(["stimulus", sample_times(panel.votes)]).ngroups
        check_size(panel.files[0], "points in time", points)
    is_pairs = panel.protocol == "pairs"
    if "rating" in panel.votes:
        scores = score_ratings(panel.votes, screen=screen, skip_seconds=skip_seconds)
    elif screen:
        raise GpuqaError(
            f"{panel.files[0]}: holds {'choices' if is_pairs else 'means, or votes of unnamed viewers'}"
            ", and BT.500 screening needs ratings by viewer; drop --screen"
        )
    else:
        scores = score_choices(panel.votes) if is_pairs else take_means(panel.votes)
    notes, warnings = [*panel.notes, *scores.notes], [*panel.warnings, *scores.warnings]
    if 0 < (size := len(scores.viewers)) < SMALLEST_PANEL:
        warnings.insert(
            0,
            f"a panel of {size} is too small to rely on; use at least {SMALLEST_PANEL} viewers",
        )
    if objective is None:
        return Opinions(panel, scores, [], pd.DataFrame(), [], notes, warnings)

    stimuli = list(scores.stimuli.index)
    metrics = objective.of(stimuli, panel.paths)
    if "group" in scores.stimuli and len(groups := scores.stimuli["group"][metrics.index].unique()) > 1:
        raise GpuqaError(
            f"{panel.files[0]}: the scores of {groups[0]!r} and {groups[1]!r} are not on a common scale, so "
            "no metric can be correlated across them; pick one with --where COLUMN=VALUE"
        )
    opinions = scores.stimuli["score"][metrics.index].to_numpy()
    agreements = [measure_agreement(name, metrics[name].to_numpy(), opinions) for name in metrics]
    if unmatched := [name for name in stimuli if name not in metrics.index]:
        warnings.append(
            f"left out of the correlations, because they have no metric values: {listed(unmatched, 20)}"
        )
    return Opinions(
        panel,
        scores,
        objective.files,
        metrics,
        agreements,
        notes + objective.notes,
        warnings + _too_few(agreements),
    )


def _too_few(agreements: list[Agreement]) -> list[str]:
    fewest = min(agreement.stimuli for agreement in agreements)
    if fewest >= FEWEST_TO_CONCLUDE:
        return []
    unfitted = f", and the logistic fit needs {FEWEST_TO_FIT}" * (fewest < FEWEST_TO_FIT)
    return [
        f"too few stimuli ({fewest}) to conclude anything about a metric; "
        f"use at least {FEWEST_TO_CONCLUDE}{unfitted}"
    ]
