import dataclasses
from itertools import islice

import numpy as np
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.rdmodels import QUANTISERS, Model, Predictor
from gpuqa.rdmodels.catalog import Combination, combine
from gpuqa.rdmodels.control import nearest_quantisers
from gpuqa.rdmodels.laboratory import try_models
from gpuqa.rdmodels.modes import Controls, run_trial, walk
from gpuqa.rdmodels.ranking import MEASURES
from gpuqa.rdmodels.workers import Workers

CONTROLS = Controls(np.array([100.0, 600.0]), np.array([0.02, 0.3]))
every_combination = pytest.mark.parametrize("combination", combine(), ids=lambda each: each.name)


class Scripted(Model):
    """Predicts the rows of two arrays in turn, whatever it is taught."""

    name, description = "scripted", ""

    class Rows(Predictor):
        def __init__(self, rows, lanes):
            self.rows, self.lanes = iter(rows), lanes

        def predict(self, block):
            return np.tile(next(self.rows), (self.lanes, 1))

        def learn(self, quantisers, observed):
            pass

    def __init__(self, bits, distortion):
        self.bits, self.distortion = bits, distortion

    def rate_predictor(self, lanes, updater):
        return self.Rows(self.bits, lanes)

    def distortion_predictor(self, lanes, updater, rate):
        return self.Rows(self.distortion, lanes)


def tried(table, combinations):
    return try_models(table, combinations, Workers(1, progress=False))


@every_combination
@pytest.mark.parametrize("now", [0, 17, 24])
def test_no_prediction_uses_a_later_block_or_its_own_outcome(make_table, combination, now):
    table, other = make_table(), make_table(seed=1)
    known = {"variance": now + 1, "rho": now + 1, "bits": now, "distortion": now}
    spliced = {
        name: np.concatenate([getattr(table, name)[:end], getattr(other, name)[end:]])
        for name, end in known.items()
    }
    with np.errstate(all="ignore"):
        first, second = (
            list(islice(walk(each, combination, CONTROLS), now + 2))
            for each in (table, dataclasses.replace(table, **spliced))
        )
    np.testing.assert_equal(first[:-1], second[:-1])
    assert not np.array_equal(first[-1].bits, second[-1].bits)


@every_combination
def test_a_lane_learns_only_from_the_quantiser_that_it_coded_at(make_table, combination):
    table, other, lane = make_table(), make_table(seed=1), CONTROLS.lagrange.start
    with np.errstate(all="ignore"):
        steps = list(walk(table, combination, CONTROLS))
        coded = np.array([[step.quantisers[lane]] for step in steps]) == QUANTISERS
        hidden = {
            name: np.where(coded, getattr(table, name), getattr(other, name))
            for name in ("bits", "distortion")
        }
        again = list(walk(dataclasses.replace(table, **hidden), combination, CONTROLS))
    np.testing.assert_allclose(
        *([(step.bits[lane], step.distortion[lane]) for step in each] for each in (steps, again))
    )


def test_a_perfect_model_has_no_error_and_wins_everything(make_table):
    table = make_table()
    tables = tried(table, [*combine(["rho"]), Combination(Scripted(table.bits, table.distortion), None)])
    best = tables.ranking.iloc[0]
    assert (best["name"], best["rank"], best["mean_place"]) == ("scripted", 1, 1)
    assert best[list(MEASURES)].tolist() == pytest.approx([0] * 4, abs=1e-12)
    assert tables.best_model["name"].tolist() == ["scripted"] * 2 * 31 * 31
    assert (tables.lagrange["cost"] >= tables.lagrange["best_cost"] - 1e-12).all()


def test_the_surface_is_indexed_by_training_and_then_test_quantiser(make_table):
    table = make_table(lambda variance, rho: 1000 / QUANTISERS**2)
    surface = run_trial(table, *combine(["inverse"], ["average"]), CONTROLS).constant_q
    train, test = surface["q_train"], surface["q_test"]
    first, later = (np.abs(fitted / test - 1000 / test**2) for fitted in (1000, 1000 / train))
    assert surface["bits_error"] == pytest.approx((first + 35 * later) / 36)


def test_cbr_and_lagrange_agree_with_plain_loops(make_table):
    table, guess = make_table(), make_table(seed=1)
    trial = run_trial(
        table, Combination(Scripted(guess.bits + 1 / QUANTISERS, guess.distortion), None), CONTROLS
    )
    errors, overspent = [], []
    for start in (0, 12, 24):
        left = 600 * 12
        for done, index in enumerate(range(start, start + 12)):
            target, real = left / (12 - done), table.bits[index]
            chosen = real[np.abs(guess.bits[index] + 1 / QUANTISERS - target).argmin()]
            errors.append(abs(chosen - min(real, key=lambda bits: (abs(bits - target), abs(bits - chosen)))))
            left -= chosen
        overspent.append(abs(left) / (600 * 12))
    assert (trial.cbr["bits_error"][1], trial.cbr["budget_error"][1]) == pytest.approx(
        (np.mean(errors), np.mean(overspent))
    )
    picks = (guess.distortion + 0.3 * (guess.bits + 1 / QUANTISERS)).argmin(1)
    assert trial.lagrange["cost"][1] == pytest.approx(
        (table.distortion + 0.3 * table.bits)[range(36), picks].mean()
    )


def test_among_equal_predictions_spare_bits_buy_quality_and_a_debt_does_not():
    bits = np.tile(np.where(QUANTISERS < 10, 500.0, 20.0), (2, 1))
    assert nearest_quantisers(bits, np.array([30, -5])).tolist() == [10, 31]


def test_frame_types_are_learnt_apart(make_table):
    table = make_table(frame_type=np.repeat(["P", "I", "P"], 12))
    mixed, alone = (tried(each, combine(["rho"])).ranking for each in (table, table[table.frame != 1]))
    assert mixed[mixed["frame_type"] == "P"].to_numpy().tolist() == alone.to_numpy().tolist()


@pytest.mark.parametrize("flat_share", [1, 0.5])
def test_flat_blocks_and_rho_of_one_give_finite_results(make_table, flat_share):
    table = make_table(frames=2)
    live = np.random.default_rng(0).random((24, 1)) >= flat_share
    flattened = {name: getattr(table, name) * live for name in ("bits", "distortion")}
    table = dataclasses.replace(
        table, variance=table.variance * live[:, 0], rho=np.where(live, table.rho, 1), **flattened
    )
    tables = tried(table, combine())
    for name in ("constant_q", "cbr", "lagrange", "ranking", "best_model"):
        assert np.isfinite(getattr(tables, name).select_dtypes("number")).all(axis=None), name


def test_both_lines_through_bits_and_rho_are_found(make_table):
    table = make_table(lambda variance, rho: 5 * 384 * (1 - rho) + 33)
    through_zero, with_offset = tried(table, combine(["table"])).rho_fits.itertuples()
    survivors = 384 * (1 - table.rho)
    assert (through_zero.theta, through_zero.offset) == pytest.approx(
        ((survivors * table.bits).sum() / (survivors**2).sum(), 0)
    )
    assert (with_offset.theta, with_offset.offset, with_offset.r_squared) == pytest.approx((5, 33, 1))


@pytest.mark.parametrize(
    ("rows", "message"),
    [(np.full((36, 31), np.nan), "NaN for frame 0"), (np.ones((36, 30)), "shape"), ([None], "TypeError")],
)
def test_a_broken_model_is_named_in_one_line(make_table, rows, message):
    with pytest.raises(GpuqaError, match=f"scripted failed .*{message}"):
        run_trial(make_table(), Combination(Scripted(rows, rows), None), CONTROLS)
