import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from gpuqa.targeting.goal import parse_goal
from gpuqa.targeting.request import make_search
from gpuqa.targeting.samples import Sampling, margin_of

ENCODERS = st.sampled_from(["libx264", "libx265", "libsvtav1", "libvpx-vp9", "mpeg4"])
# From how coarse a setting is, 0 to 1, to a score.
SHAPES = {
    "vmaf": lambda x: min(100, 104 / (1 + np.exp(9 * (x - 0.65)))),
    "psnr_y": lambda x: 54 - 30 * x,
    "ssim_y": lambda x: 1 - 10 ** (2.4 * x - 3),
    "mse_y": lambda x: 10 ** (3 * x - 0.5),
}


def searched(search, score_at, scores=None, hints=None):
    scores = dict(scores or {})
    while (setting := search.next_setting(scores, hints)) is not None:
        assert setting not in scores and setting in search.settings() and len(scores) < 30
        scores[setting] = score_at(setting)
    return scores


@settings(max_examples=80)
@given(ENCODERS, st.sampled_from(list(SHAPES)), st.floats(-0.1, 1.1), st.floats(0.7, 1.4), st.booleans())
def test_the_answer_is_that_of_trying_every_setting(encoder, column, aim, bend, is_exact):
    goal = parse_goal(column, SHAPES[column](aim), 0 if is_exact else None)
    search = make_search(goal, encoder)
    every = {each: SHAPES[column]((each / search.ends[1]) ** bend) for each in search.settings()}
    found = search.answer(searched(search, every.get))
    passing = [setting for setting, score in every.items() if goal.margin(score) >= 0]
    if passing:
        assert found == max(passing) or goal.is_close(every[found])
    else:
        assert found == search.ends[0]


@given(st.integers(0, 1000))
def test_scores_in_any_disorder_end_in_a_setting_that_passes(seed):
    search, random = make_search(parse_goal("vmaf", 90), "libx264"), np.random.default_rng(seed)
    scores = searched(search, lambda _: random.choice([100, 80, *random.uniform(85, 95, 3)]))
    assert (scores[search.answer(scores)] >= 90) == (max(scores.values()) >= 90)


def test_earlier_probes_and_samples_shorten_a_search():
    search = make_search(parse_goal("psnr_y", 40), "libx264")
    first = searched(search, lambda setting: 70 - setting)
    assert len(first) >= 3 and searched(search, None, first) == first
    whole = searched(search, lambda setting: 68.97 - setting, hints=first)
    assert next(iter(whole)) == search.answer(first) and len(whole) == 2


@given(st.integers(1, 500_000), st.sampled_from([None, 0, 2, 7, 50]), st.floats(0.01, 60))
def test_samples_are_apart_and_spread_over_the_whole(frames, count, seconds):
    places = Sampling(count, seconds).places(frames, frames / 25)
    for at, (start, length) in enumerate(places):
        assert at * frames // len(places) <= start and start + length <= -(-(at + 1) * frames // len(places))
    assert len(places) in ((0, count) if count is not None else (0, *range(8, 31)))


def test_sampling_begins_where_it_halves_the_work():
    assert [len(Sampling().places(25 * each, each)) for each in (159, 160, 3600, 36000)] == [0, 8, 20, 30]


def test_the_margin_of_a_mean_is_student_s():
    means = np.random.default_rng(1).normal(90, 3, 8)
    low, high = stats.t.interval(0.95, 7, scale=stats.sem(means))
    assert margin_of(lambda drawn: means[drawn].mean(), 8, 0.36) == pytest.approx(
        0.8 * (high - low) / 2, rel=0.1
    )
