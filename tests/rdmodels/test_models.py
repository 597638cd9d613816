import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.core.errors import GpuqaError
from gpuqa.rdmodels import MODELS, QUANTISERS as Q, UPDATERS, Block
from gpuqa.rdmodels.catalog import combine
from gpuqa.rdmodels.clip import picture_table
from gpuqa.rdmodels.control import ask, running
from gpuqa.rdmodels.models import published
from gpuqa.rdmodels.models.fitted import solve
from gpuqa.rdmodels.mpeg2.picture import PreparedFrame


def noise(variance, rho):
    return (2 * Q) ** 2 / 20


def exponential(variance, rho):
    return variance * np.exp(-9 * (1 - rho))


# (model, its bits, its distortion, the parameters planted in them), with the formulas written out again.
PLANTED = [
    (
        published.classic(),
        lambda variance, rho: 384 * np.maximum(1.7 + np.log2(variance**0.5 / (2 * Q)), 0),
        noise,
        [1.7, 1 / 20],
    ),
    (published.inverse(), lambda variance, rho: 2500 / Q, noise, [2500, 1 / 20]),
    (published.inverse(1.5), lambda variance, rho: 2500 / Q**1.5, noise, [2500, 1 / 20]),
    (published.quadratic(), lambda variance, rho: 700 / Q + 900 / Q**2, noise, [700, 900, 1 / 20]),
    (published.rho(), lambda variance, rho: 7.5 * 384 * (1 - rho), exponential, [7.5, 9]),
    (published.rho_offset(), lambda variance, rho: 5 * 384 * (1 - rho) + 33, exponential, [5, 33, 9]),
    (
        published.rho("kappa"),
        lambda variance, rho: 6 * 384 * (1 - rho),
        lambda variance, rho: 0.8 * variance * np.exp(-12 * (1 - rho)),
        [6, np.log(0.8)],
    ),
]


def train(table, model, updater):
    """Two lanes code every block at random quantisers. Returns the predictors and their last predictions."""
    random = np.random.default_rng(0)
    rate = model.rate_predictor(2, updater)
    distortion = model.distortion_predictor(2, updater, rate)
    with running(model.name):
        for block, bits, error in zip(table.blocks(), table.bits, table.distortion, strict=True):
            predictions = ask(rate, block, 2), ask(distortion, block, 2)
            quantisers = random.integers(1, 32, 2)
            rate.learn(quantisers, bits[quantisers - 1])
            distortion.learn(quantisers, error[quantisers - 1])
    return (rate, distortion), predictions


@pytest.mark.parametrize(
    ("updater", "model", "bits", "distortion", "planted"),
    [
        pytest.param(updater, *case, id=f"{case[0].name}/{updater.name}")
        for case in PLANTED
        for updater in UPDATERS
        if case[0].accepts(updater)
    ],
)
def test_each_updater_recovers_the_parameters_of_its_models_data(
    make_table, updater, model, bits, distortion, planted
):
    table = make_table(bits, distortion)
    predictors, predictions = train(table, model, updater)
    fitted = np.hstack([values for each in predictors for values in each.parameters.values()])
    np.testing.assert_allclose(fitted, [planted] * 2, rtol=1e-6)
    np.testing.assert_allclose(predictions, [[table.bits[-1]] * 2, [table.distortion[-1]] * 2], rtol=1e-6)


@pytest.mark.parametrize("updater", list(UPDATERS), ids=lambda updater: updater.name)
def test_each_updater_recovers_the_gains_of_the_hybrid(make_table, updater):
    hybrid, table = MODELS.get("hybrid"), make_table()
    bits, error = (
        np.vstack([law.terms(block) for block in table.blocks()]) for law in (hybrid.rate, hybrid.distortion)
    )
    predictors, _ = train(make_table(lambda *_: 1.2 * bits, lambda *_: 0.7 * error), hybrid, updater)
    np.testing.assert_allclose([each.parameters["gain"][0, 0] for each in predictors], [1.2, 0.7])


def test_the_hybrid_is_near_real_p_frames_before_it_has_learnt_anything(football):
    hybrid, table = (
        MODELS.get("hybrid"),
        picture_table(PreparedFrame.prepare(football[1], football[0], 15), 0),
    )
    for law, real in ((hybrid.rate, table.bits), (hybrid.distortion, table.distortion)):
        predicted = np.vstack([law.terms(block) for block in table.blocks()])
        assert np.abs(predicted - real).mean() < 0.15 * real.mean()


def test_the_valid_combinations():
    names = [each.name for each in combine()]
    assert len(names) == 17
    assert {"table", "classic/previous", "quadratic/neighbours"} <= set(names)
    assert not {"quadratic/previous", "rho_offset/previous", "table/average"} & set(names)
    with pytest.raises(GpuqaError, match="quadratic has too many parameters"):
        combine(["rho", "quadratic"], ["previous"])


@pytest.mark.parametrize(
    ("updater", "expected"),
    [
        ("previous", [(2, 1, 0)]),
        ("average", list(np.ndindex(3, 3, 4))[:29]),
        ("neighbours", [(1, row, column) for row, column in np.ndindex(3, 3)] + [(2, 0, 1), (2, 1, 0)]),
    ],
)
def test_which_blocks_an_updater_recalls(make_table, updater, expected):
    memory, blocks = UPDATERS.get(updater).memory(), list(make_table().blocks())
    for block, mark in zip(blocks[:29], np.eye(36), strict=False):
        memory.recall(block)
        memory.remember(block, mark)
    recalled = memory.recall(blocks[29]).reshape(3, 3, 4)  # For row 1, column 1 of frame 2.
    assert [tuple(place) for place in np.argwhere(recalled)] == expected
    assert recalled.max() == 1


@given(parameters=st.integers(1, 4), seed=st.integers(0, 1000))
def test_the_solver_is_least_squares(parameters, seed):
    equations = np.random.default_rng(seed).normal(size=(12, parameters + 1))
    solution, informed = solve((equations[:, :-1].T @ equations)[..., None])
    assert solution[:, 0] == pytest.approx(np.linalg.lstsq(equations[:, :-1], equations[:, -1])[0])
    assert informed.all()


def block(variance=100.0, rho=0.5):
    return Block(0, "P", 0, 0, variance, np.full(31, rho))


def taught(name, updater, lessons, asked):
    """The bits predicted for `asked` after some (block, quantiser, bits)."""
    predictor = MODELS.get(name).rate_predictor(1, updater and UPDATERS.get(updater))
    with running(name):
        for each, quantiser, bits in lessons:
            predictor.predict(each)
            predictor.learn(np.array([quantiser]), np.array([float(bits)]))
        return ask(predictor, asked, 1)[0]


def test_one_quantiser_cannot_fix_two_parameters_so_quadratic_is_inverse():
    lessons = [(block(), 7, bits) for bits in (90, 100, 110)]
    assert taught("quadratic", "average", lessons, block()) == pytest.approx(700 / Q)


def test_a_block_with_no_coefficients_leaves_the_parameters_as_they_were():
    lessons = [(block(rho=0.75), 4, 96 * 8), (block(rho=1.0), 4, 0)]
    assert taught("rho", "previous", lessons, block(rho=0.5)) == pytest.approx(192 * 8)


def test_a_flat_block_is_predicted_free_and_teaches_classic_nothing():
    assert not taught("classic", "average", [], block(variance=0.0)).any()
    after_flat = taught("classic", "average", [(block(variance=0.0), 3, 28)], block())
    assert after_flat == pytest.approx(taught("classic", "average", [], block()))


def test_the_table_gives_running_means_and_interpolates_between_them():
    low, high = block(variance=2**4 - 1), block(variance=2**8 - 1)
    lessons = [(low, 4, 100), (low, 4, 200), (low, 8, 25), (high, 4, 950)]
    at_low = taught("table", None, lessons, low)
    assert at_low[[4 - 1, 8 - 1]] == pytest.approx([150, 25])
    assert at_low[6 - 1] == pytest.approx((150 * 4 + 25 * 8) / 2 / 6)
    assert at_low[[2 - 1, 16 - 1]] == pytest.approx([300, 12.5])
    by_variance = [
        taught("table", None, lessons, block(variance=2.0**octave - 1))[4 - 1] for octave in (0, 5, 8, 12)
    ]
    assert by_variance == pytest.approx([150, 350, 950, 950])
