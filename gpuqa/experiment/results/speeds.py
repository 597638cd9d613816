"""The least-speed rules of use cases: pass or fail for each codec, preset and sequence."""

import math

import numpy as np
import pandas as pd

from gpuqa.analysis import SERIES, Caveat, describe_caveats
from gpuqa.experiment.run_info import ANY_PRESET, RunInfo, UseCaseInfo
from gpuqa.video import parse_size

_OTHER_CONDITIONS = "the minimum speed is specified for"
_COLUMNS = [
    *SERIES,
    "at_kbps",
    "frames_per_second",
    "least_frames_per_second",
    "verdict",
    "note",
    "other_conditions",
]


def speed_verdicts(originals: pd.DataFrame, info: RunInfo) -> pd.DataFrame:
    rows = []
    for (case_name, preset, codec, sequence), points in originals.groupby(SERIES, observed=True):
        use_case = info.use_cases.get(case_name, UseCaseInfo())
        least = use_case.least_speed.get(preset, use_case.least_speed.get(ANY_PRESET))
        if least is None:
            continue
        at_kbps, speed, notes = _speed(points, use_case.speed_kbps)
        width, height = info.sequences[sequence].width, info.sequences[sequence].height
        is_other = use_case.speed_kbps not in (None, at_kbps) and not np.isnan(at_kbps)
        if use_case.speed_size and (size := parse_size(use_case.speed_size)) != (width, height):
            is_other = True
            least *= math.prod(size) / (width * height)
            notes.append(
                f"{_OTHER_CONDITIONS} {use_case.speed_size}, and is scaled to the same pixels per second at "
                f"{width}x{height}"
            )
        # At the stated bitrate, the time differs from the nearest encode's by at most the bitrates' ratio.
        bounds = np.array([speed, speed * at_kbps / (use_case.speed_kbps or at_kbps)])
        verdict = "pass" if (bounds >= least).all() else "fail" if (bounds < least).all() else "n/a"
        if verdict == "n/a" and not np.isnan(speed):
            notes.append("for a verdict, add a rate beyond that bitrate, or set `speed_bitrate`")
        rows.append(
            (case_name, preset, codec, sequence, at_kbps, speed, least, verdict, "; ".join(notes), is_other)
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _speed(points: pd.DataFrame, at_kbps: float | None) -> tuple[float, float, list[str]]:
    """The bitrate judged, the frames/s there, and notes. With no bitrate stated, the slowest is judged."""
    points = points[points["encode_seconds"] > 0]
    if points.empty:
        return np.nan, np.nan, ["there is no encoding time"]
    if points["machine"].nunique() > 1:
        return np.nan, np.nan, [describe_caveats(Caveat.MIXED_MACHINES)]
    notes = [] if points["timed"].all() else [describe_caveats(Caveat.ROUGH_TIME)]
    rates = points["target_kbps"].fillna(points["bitrate_kbps"]).to_numpy()
    frame_seconds = (points["encode_seconds"] / points["frames"]).to_numpy()
    judged = rates[frame_seconds.argmax()] if at_kbps is None else np.clip(at_kbps, rates.min(), rates.max())
    if at_kbps not in (None, judged):
        notes.append(f"{_OTHER_CONDITIONS} {at_kbps:g} kbit/s, and the nearest encode is at {judged:g}")
    order = rates.argsort()
    return float(judged), 1 / float(np.interp(judged, rates[order], frame_seconds[order])), notes
