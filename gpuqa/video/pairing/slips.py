"""Finding where two videos fall out of step, from samples of their frames.

A run of frames has slipped if other reference frames fit it better than its partners do, and if it also
changes from frame to frame as those others do. A scene with no motion fails the first test. A freeze passes
it, and so does a very poor encode, which keeps parts of old frames; but neither changes as those frames did.

`scripts/benchmarks/slips.py` measures the thresholds on real encodes.
"""

from typing import NamedTuple

import numpy as np

REACH = 48  # The largest shift that is tried, in frames.

# A frame's gain is the logarithm of its partner's error over another frame's, so 0.23 is 1 dB.
_SLACK = 0.05  # Taken off each gain, so that noise does not add up.
_SURE = 2.5  # The sum of gains that a slip needs.
_SURE_PER_FRAME = 0.06  # In a short clip, this much for each of its frames is enough.
_MOST_GAIN = 2.4  # One frame is never enough.
_CLEAR = 0.5  # A gain that settles which of two frames fits better.
_NOISE = 0.05  # In squared levels, so that equal frames have a finite error.
_CANDIDATES = 8
_LEAST_GLANCED_FRAMES = 24
_LEAST_DRIFT_FRAMES = 6

_MOST_PARTNER_WEIGHT = 0.6
_PLAIN_CORRELATION = 0.4
# Where the videos end, a fainter change counts if it is neither the partner's nor the small one of a freeze.
_FAINT_CORRELATION, _MOST_PARTNER_SHARE, _LEAST_CHANGE_SHARE = 0.25, 0.35, 0.35
_STEADY_CHANGES, _STEADY_T = 8, 3.5  # The second is Student's t.

_SHIFTS = np.arange(-REACH, REACH + 1)


class Slip(NamedTuple):
    frame: int  # The reference frame from which the pairs are wrong.
    # How many frames later in the reference the picture belongs; None if that keeps changing.
    shift: int | None


class Window(NamedTuple):
    """Some consecutive frames. Each has a row of samples, on a scale of 0 to 255."""

    numbers: np.ndarray  # Of the reference's frames, ascending.
    reference: np.ndarray
    partners: np.ndarray  # For each distorted frame, the row of its partner.
    distorted: np.ndarray
    is_last: bool
    tolerance: int  # Shifts up to this count as in step.


def find_slip(window: Window) -> Slip | None:
    numbers, partners = window.numbers, window.partners
    if len(partners) >= _LEAST_GLANCED_FRAMES and _partners_fit_best(window):
        return None
    wanted = numbers[partners, None] + _SHIFTS
    others = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
    exists = numbers[others] == wanted
    gains = np.where(exists, _gains(window, others), 0)
    if window.tolerance:
        gains = np.where(exists, gains - gains[:, abs(_SHIFTS) <= window.tolerance].max(1, keepdims=True), 0)
    if not (gains > _SLACK).any():
        return None
    evidence, starts = _cumulative_sums(np.minimum(gains, _MOST_GAIN) - _SLACK * exists)
    peaks, best = evidence.max(0), (gains - 1e-3 * abs(_SHIFTS)).argmax(1)  # In a loop, the nearest.

    drift = _drifting(gains.max(1), matches := others[np.arange(len(best)), best])
    explains_more = gains[drift].max(1).clip(max=_MOST_GAIN).sum() > 1.5 * peaks.max()
    if explains_more and _has_slipped(window, drift, matches[drift]):
        return Slip(int(numbers[partners[drift[0]]]), None)

    least = min(_SURE, _SURE_PER_FRAME * (np.ptp(numbers[partners]) + 1))
    for at in sorted(set(best[peaks[best] > least]), key=lambda at: -peaks[at])[:_CANDIDATES]:
        end = evidence[:, at].argmax()
        run = np.arange(starts[end, at], end + 1)
        run = run[exists[run, at]]
        if _has_slipped(window, run, others[run, at]):
            return Slip(int(numbers[partners[run[0]]]), int(_SHIFTS[at]))
    return None


def _partners_fit_best(window: Window) -> bool:
    """A glance at a fifth of the samples, which settles most windows."""
    ref, dist = (rows[:, ::5] - np.float32(128) for rows in (window.reference, window.distorted))
    errors = np.vecdot(ref, ref) - 2 * np.vecdot(dist[:, None], ref) + np.vecdot(dist, dist)[:, None]
    return bool((errors.min(1) >= 0.99 * errors[np.arange(len(dist)), window.partners]).all())


def _gains(window: Window, others: np.ndarray) -> np.ndarray:
    """Of each distorted frame at each shift. A gain must also hold once brightness and contrast are matched.

    Otherwise, in a fade, an encode that is a little darker would seem to be a few frames late.
    """
    samples = window.distorted.shape[1]
    ref, dist = window.reference.astype(np.float32), window.distorted.astype(np.float32)
    ref_means, dist_means = ref.mean(1), dist.mean(1)[:, None]
    ref -= ref_means[:, None]
    dist -= dist_means
    # A matrix product would wake BLAS's threads, which then spin on the cores that score.
    covariance = np.take_along_axis(np.vecdot(dist[:, None], ref), others, 1) / samples
    ref_variance = np.vecdot(ref, ref)[others] / samples
    dist_variance = np.vecdot(dist, dist)[:, None] / samples
    plain = ref_variance + dist_variance - 2 * covariance + (ref_means[others] - dist_means) ** 2
    matched = dist_variance - covariance**2 / (ref_variance + 1e-6)
    errors = np.log(np.maximum([plain, matched], 0) + _NOISE)
    return (errors[..., [REACH]] - errors).min(0)


def _cumulative_sums(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Page's CUSUM down each column, and the row at which each sum began. A frame that is in step ends it."""
    totals = np.cumsum(np.where(steps < -_CLEAR, -1e4, steps), axis=0, dtype=np.float64)
    evidence = totals - np.minimum.accumulate(totals, axis=0).clip(max=0)
    restarts = np.where(evidence == 0, np.arange(1, len(steps) + 1)[:, None], 0)
    return evidence, np.maximum.accumulate(restarts, axis=0)


def _drifting(gains: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """The longest run of frames whose best matches advance and are never their partners."""
    frames = np.flatnonzero((gains > _CLEAR) & (np.diff(matches, prepend=-1) > 0))
    run_of_each = np.cumsum(gains <= _CLEAR)[frames]
    longest = frames[run_of_each == np.bincount(run_of_each, minlength=1).argmax()]
    return longest if len(longest) >= _LEAST_DRIFT_FRAMES else longest[:0]


def _has_slipped(window: Window, frames: np.ndarray, matches: np.ndarray) -> bool:
    """A poor encode may update a part of the picture only in every second frame, so both steps are tried."""
    partners = window.partners[frames]
    ends = window.is_last and max(matches[-1], partners[-1]) >= window.partners[-1]
    runs = np.array(
        [window.distorted[frames], window.reference[matches], window.reference[partners]], np.float32
    )
    return any(_follows([run[step:] - run[:-step] for run in runs], step, ends) for step in (1, 2))


def _follows(changes: list[np.ndarray], step: int, ends: bool) -> bool:
    """Whether the distorted frames' changes are those of their matches, and not those of their partners.

    A good encode shows that plainly in a few changes. A poor one shows it faintly, but steadily.
    """
    own, of_matches, of_partners = (
        change / np.sqrt(np.vecdot(change, change) + 1e-6)[:, None] for change in changes
    )
    slipped, in_step = np.vecdot(own, of_matches), np.vecdot(own, of_partners)  # Correlations.
    overlap = np.vecdot(of_matches, of_partners).sum() / max(len(own), 1)
    # Their weights in a least-squares fit. A blend of neighbouring frames gives both about the same.
    match_weight, partner_weight = (slipped - overlap * in_step).sum(), (in_step - overlap * slipped).sum()
    if match_weight <= 0 or partner_weight > _MOST_PARTNER_WEIGHT * match_weight:
        return False
    leads = slipped - in_step
    standard_error = leads.std() / np.sqrt(len(leads) / step)
    is_steady = len(leads) >= _STEADY_CHANGES and leads.mean() > _STEADY_T * standard_error
    is_plain = slipped > _PLAIN_CORRELATION
    if ends:
        is_large = np.vecdot(changes[0], changes[0]) > _LEAST_CHANGE_SHARE**2 * np.vecdot(
            changes[1], changes[1]
        )
        is_plain |= is_large & (slipped > _FAINT_CORRELATION) & (in_step < _MOST_PARTNER_SHARE * slipped)
    # A freeze can delay one change, so one is enough only if the videos end before another comes.
    return bool(is_steady or is_plain.sum() >= step + (not ends))
