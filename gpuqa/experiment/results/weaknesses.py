"""The verdicts of `diagnose`, from the points of its probes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpuqa.analysis import Curve, compare_curves, spread, ssim_decibels
from gpuqa.experiment.results.sharing import shareable
from gpuqa.experiment.run_info import DIAGNOSIS_NAME
from gpuqa.experiment.store.database import has_store
from gpuqa.experiment.store.reader import StoredRun, load_run
from gpuqa.modify import BLOCK_CONTROL, CUTS, PROBES, RATE_CONTROL, SCENE_CHANGES

WEAKER, STRONGER, ALIKE, UNCLEAR, NOT_TESTED = "weaker", "stronger", "alike", "unclear", "not tested"
_LEAST_RATIO = 1.2  # Options that help or harm everywhere, such as trellis, still move an effect a little.
_LEAST_SHARE = 0.5
_LEAST_EXCERPTS = 3
_LATE_FRAMES = 3  # B-frames can hold a key frame back.
_MEASURES = ("effect", "effect_low", "effect_high", "needed", "control")
COLUMNS = ["use_case", "preset", "codec", "part", "verdict", "measure", *_MEASURES, "excerpts"]


@dataclass(frozen=True)
class Diagnosis:
    """The probes' run. Its `points` also have the `quality` and `cost_kbps` that their probe is judged by."""

    run: StoredRun
    points: pd.DataFrame

    @classmethod
    def of(cls, run: StoredRun) -> "Diagnosis":
        points = run.points
        # The mean of PSNR hardly notices where the bits go, but the PSNR of the mean error does. Only SSIM
        # rewards bits that are moved from busy blocks to flat ones.
        by_ssim = points["analyzer"] == BLOCK_CONTROL.name
        quality = np.where(by_ssim, ssim_decibels(points["ssim_y"].to_numpy()), points["psnr_y_global"])
        # Rate control that leaves part of its budget unspent has saved nothing.
        budget = points["target_kbps"].where(points["analyzer"] == RATE_CONTROL.name)
        cost = points["bitrate_kbps"].mask(budget > points["bitrate_kbps"], budget)
        return cls(run, points.assign(quality=quality, cost_kbps=cost, types=run.frame_types(points.index)))

    def weaknesses(self, reference: str) -> pd.DataFrame:
        """A row for each other codec and each part."""
        rows = []
        for (use_case, preset), group in self.points.groupby(["use_case", "preset"], observed=True):
            codecs = [codec.name for codec in self.run.info.codecs if codec.preset == preset]
            for codec, part in itertools.product(codecs, PROBES):
                probed = group[group["analyzer"] == part]
                pair = (probed[probed["codec"] == name] for name in (codec, reference))
                rows += [(use_case, preset, codec, part, *_judge(part, *pair))] if codec != reference else []
        return pd.DataFrame(rows, columns=COLUMNS)


def load_diagnosis(run: StoredRun) -> Diagnosis | None:
    """None if the run asked for none, or if the folder has none that belongs to it."""
    folder = run.directory / DIAGNOSIS_NAME
    if not (run.info.diagnosed and has_store(folder)):
        return None
    probes = load_run(folder)
    is_its_own = (probes.info.created, probes.info.config_text) == (run.info.created, run.info.config_text)
    return Diagnosis.of(shareable(probes)) if is_its_own else None


def _judge(part: str, own: pd.DataFrame, anchor: pd.DataFrame) -> tuple[Any, ...]:
    by_key_frames = part == SCENE_CHANGES.name
    measure = "missed_cuts" if by_key_frames else "bitrate_ratio"
    compare = _more_cuts_missed if by_key_frames else _log_ratio
    losses = np.array([compare(*pair) for pair in _shared_clips(own, anchor)]).reshape(
        -1, len(PROBES[part].clips)
    )
    losses = losses[np.isfinite(losses).all(axis=1)]
    if not len(losses):
        return UNCLEAR if len(own) and len(anchor) else NOT_TESTED, measure, *[np.nan] * len(_MEASURES), 0
    needed, controls = losses[:, 0], losses[:, 1:]
    # Of two controls, the one that explains more of the difference counts.
    control = controls[:, np.argmax(controls.mean(axis=0) * np.sign(needed.mean()))]
    figures = np.array([*spread(needed - control)[:3], needed.mean(), control.mean()])
    if by_key_frames:
        return verdict(needed, control, _LEAST_SHARE), measure, *figures, len(needed)
    return verdict(needed, control, np.log(_LEAST_RATIO)), measure, *np.exp(figures), len(needed)


def verdict(needed: np.ndarray, control: np.ndarray, least: float) -> str:
    """From a codec's loss to the anchor on each excerpt's clips. A loss under `least` does not count.

    The effect alone would blame a codec for being better on the control, so it must also lose where the part
    is needed.
    """
    effect, loss = spread(needed - control), spread(needed)
    if effect.count < _LEAST_EXCERPTS:
        return UNCLEAR
    if min(effect.mean, loss.mean) >= least and min(effect.low, loss.low) > 0:
        return WEAKER
    if max(effect.mean, loss.mean) <= -least and max(effect.high, loss.high) < 0:
        return STRONGER
    return ALIKE if -least < effect.low <= effect.high < least else UNCLEAR


def _shared_clips(own: pd.DataFrame, anchor: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Both codecs' points on each clip, in the order of the levels."""
    anchors = dict(list(anchor.groupby(["sequence", "level"], observed=True)))
    for clip, points in own.groupby(["sequence", "level"], observed=True):
        if clip in anchors:
            yield points, anchors[clip]


def _log_ratio(own: pd.DataFrame, anchor: pd.DataFrame) -> float:
    tested, reference = (Curve.from_points(rows["cost_kbps"], rows["quality"]) for rows in (own, anchor))
    return float(np.log(compare_curves(tested, reference, "pchip").bitrate_ratio or np.nan))


def _more_cuts_missed(own: pd.DataFrame, anchor: pd.DataFrame) -> float:
    return cuts_caught(anchor["types"].iloc[0]) - cuts_caught(own["types"].iloc[0])


def cuts_caught(types: str) -> float:
    """The share of the cuts' places that have a key frame. On the control, that is chance."""
    if not types:
        return np.nan
    return float(np.mean(["I" in types[cut : cut + _LATE_FRAMES + 1] for cut in CUTS]))
