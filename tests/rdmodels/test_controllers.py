import numpy as np
import pytest

from gpuqa.rdmodels import QUANTISERS, Model, Predictor
from gpuqa.rdmodels.catalog import Combination
from gpuqa.rdmodels.controllers import EvenSpending, OneLambda


def totals(table, quantisers):
    return [values[np.arange(len(table)), quantisers - 1].sum() for values in (table.bits, table.distortion)]


def least_distortion(table, bits):
    """Over every choice of quantisers within `bits`, by dynamic programming."""
    least = np.zeros(int(bits) + 1)
    for rates, errors in zip(table.bits.astype(int), table.distortion, strict=True):
        shifted = [np.pad(least, (rate, 0), constant_values=np.inf)[: len(least)] for rate in rates]
        least = (shifted + errors[:, None]).min(0)
    return least[-1]


@pytest.mark.parametrize("bits", [12000, 24000, 40000])
def test_one_lambda_meets_the_budget_with_nearly_the_least_distortion(bits, make_table):
    # A slice for each macroblock, so that a change of quantiser is free.
    table = make_table(
        distortion=lambda variance, rho: variance * rho**8,
        frames=4,
        frame=np.zeros(48, int),
        row=np.arange(48),
        column=np.zeros(48, int),
    )
    spent, error = totals(table, OneLambda(None).choose(table, bits))
    assert spent == pytest.approx(bits, rel=0.01)
    assert error < 1.02 * least_distortion(table, spent)
    assert totals(table, EvenSpending(None).choose(table, spent))[1] > 1.05 * error


def test_a_predictor_still_learns_after_each_prediction_and_only_at_the_choice(make_table):
    made = []

    class Recording(Predictor):
        def __init__(self, values):
            self.values, self.calls = values, []
            made.append(self)

        def predict(self, block):
            self.calls.append("predict")
            return self.values[None]

        def learn(self, quantisers, observed):
            self.calls.append((quantisers.item(), observed.item()))

    class Fixed(Model):
        def rate_predictor(self, lanes, updater):
            return Recording(2000 / QUANTISERS)

        def distortion_predictor(self, lanes, updater, rate):
            return Recording(1.0 * QUANTISERS)

    table = make_table(frames=1)
    chosen = OneLambda(Combination(Fixed(), None)).choose(table, 5000)
    for predictor, real in zip(made, (table.bits, table.distortion), strict=True):
        assert predictor.calls[::2] == ["predict"] * 12
        assert predictor.calls[1::2] == [(q, row[q - 1]) for q, row in zip(chosen, real, strict=True)]
