"""Choosing the next setting to probe from the scores so far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpuqa.encoders import QualityScale
from gpuqa.targeting.goal import Goal

Scores = Mapping[float, float]  # By setting.

_MIDDLE_CRF = 24
_BLIND_STEP = 6  # In x264's CRF, for a second probe where nothing tells the slope.
_LEAST_SLOPE = 0.4  # Towards coarser settings, so that a level stretch sends no probe to the scale's end.
_SLOPE_AFTER_SATURATION, _LEAST_STEP_FROM_SATURATION = 2.2, 4
_LEAST_SPAN = 0.8  # A slope between closer probes is mostly noise.
_PATIENCE = 7  # After so many probes, every other one halves what is left.


@dataclass(frozen=True)
class Search:
    """It keeps no state, so probes from an earlier search serve as well as its own."""

    goal: Goal
    scale: QualityScale
    ends: tuple[float, float]

    def answer(self, scores: Scores) -> float:
        """The coarsest setting that passes; or, if none does, the one that comes nearest."""
        passing = [setting for setting, score in scores.items() if self.goal.margin(score) >= 0]
        return max(passing) if passing else max(scores, key=lambda at: (self.goal.margin(scores[at]), at))

    def settings(self) -> np.ndarray:
        per_unit = self.scale.steps_per_unit
        first, last = (round(end * per_unit, 6) for end in self.ends)
        return np.arange(math.ceil(first), math.floor(last) + 1) / per_unit

    def next_setting(self, scores: Scores, hints: Scores | None = None) -> float | None:
        """None once the answer stands. `hints` are the scores of something similar, such as samples."""
        left = self._still_open(scores)
        if not len(left):
            return None
        if hints and not scores:
            return self.answer(hints)
        if len(scores) >= _PATIENCE and len(scores) % 2:
            return float(left[len(left) // 2])
        line, goal, places = self._line(scores, hints), self.goal, self._places(left)
        just, amply = (
            line.place_of(goal.as_crf(goal.value + goal.sign * by)) for by in (0, goal.tolerance / 2)
        )
        coarsest_to_pass = max(int(np.searchsorted(places, just, "right")) - 1, 0)
        return float(left[min(coarsest_to_pass, int(np.abs(places - amply).argmin()))])

    def _still_open(self, scores: Scores) -> np.ndarray:
        """The settings between the coarsest that passes and the next that fails."""
        settings, passed = self.settings(), -math.inf
        if scores and self.goal.margin(scores[best := self.answer(scores)]) >= 0:
            if self.goal.is_close(scores[best]):
                return settings[:0]
            passed = best
        failed = min((setting for setting in scores if setting > passed), default=math.inf)
        return settings[(settings > passed) & (settings < failed)]

    def _places(self, settings: np.ndarray) -> np.ndarray:
        return np.interp(settings, list(self.scale.like_x264), list(self.scale.like_x264.values()))

    def _line(self, scores: Scores, hints: Scores | None) -> "_Line":
        goal, shift = self.goal, 0.0
        if hints and len(scores) == 1 and scores.keys() <= hints.keys():  # Their shape, at the real height.
            ((setting, score),) = scores.items()
            scores, shift = hints, goal.as_crf(score) - goal.as_crf(hints[setting])
        # Saturated scores are about the same at any setting, so only the coarsest says anything.
        saturated = [setting for setting in sorted(scores) if goal.is_saturated(scores[setting])]
        settings = sorted(scores.keys() - saturated[:-1])
        losses = np.array([goal.as_crf(scores[setting]) + shift for setting in settings])
        is_saturated = bool(settings) and settings == saturated[-1:]
        return _Line(
            self._places(np.array(settings)), np.maximum.accumulate(losses), goal.is_typical, is_saturated
        )


@dataclass(frozen=True)
class _Line:
    """The probes, with both their settings `x` and their scores `y` in terms of x264's CRF."""

    x: np.ndarray
    y: np.ndarray
    is_typical: bool  # Then it is usually near y = x.
    is_saturated: bool

    def place_of(self, wanted: float) -> float:
        x, y = self.x, self.y
        if not len(x):
            return wanted if self.is_typical else _MIDDLE_CRF
        if self.is_saturated:
            return float(x[0] + max((wanted - y[0]) / _SLOPE_AFTER_SATURATION, _LEAST_STEP_FROM_SATURATION))
        if y[0] <= wanted < y[-1]:
            return self._interpolated(wanted)
        end = -1 if wanted >= y[-1] else 0
        apart = np.flatnonzero(np.abs(x - x[end]) >= _LEAST_SPAN)
        if len(apart):
            other = apart[end]
            slope = (y[end] - y[other]) / (x[end] - x[other])
        elif self.is_typical:
            slope = 1
        else:
            return float(x[end] + (_BLIND_STEP if end else -_BLIND_STEP))
        return float(
            x[end] + (wanted - y[end]) / max(slope, _LEAST_SLOPE if end and self.is_typical else 1e-9)
        )

    def _interpolated(self, wanted: float) -> float:
        from scipy.interpolate import PchipInterpolator

        before = int(np.searchsorted(self.y, wanted, "right")) - 1
        places = np.linspace(self.x[before], self.x[before + 1], 256)
        return float(np.interp(wanted, PchipInterpolator(self.x, self.y)(places), places))
