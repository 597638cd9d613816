"""The five formulas that Noskov and Parshin compare. Rates are bits for a macroblock; the step is 2 Q."""

import math

import numpy as np

from gpuqa.core import GpuqaError, unknown_name
from gpuqa.rdmodels.interface import MACROBLOCK_SAMPLES, QUANTISERS, Block
from gpuqa.rdmodels.models.fitted import FittedModel, Law, Parameters

STEPS = 2.0 * QUANTISERS
_BITS_FOR_A_COEFFICIENT = 6.0
_BITS_AT_QUANTISER_1 = 1000.0

_UNIFORM_NOISE = Law({"1/beta": 1 / 12}, lambda block: [STEPS**2])


def _survivors(block: Block) -> np.ndarray:
    return MACROBLOCK_SAMPLES * (1 - block.rho)


def _log_variance(block: Block, rate: Parameters) -> float:
    return np.log(block.variance)


def _log_shannon_bound(block: Block, rate: Parameters) -> np.ndarray:
    return np.log(block.variance) - 2 * rate["theta"] * (1 - block.rho)


_RHO_DISTORTIONS = {
    "exponent": Law({"a": 12.0}, lambda block: [block.rho - 1], _log_variance, logarithmic=True),
    "kappa": Law({"ln kappa": 0.0}, lambda block: [1.0], _log_shannon_bound, logarithmic=True),
}


def classic() -> FittedModel:
    def log_ratio(block: Block, rate: Parameters) -> np.ndarray:
        return MACROBLOCK_SAMPLES * np.log2(math.sqrt(block.variance) / STEPS)

    rate = Law({"C": 1.0}, lambda block: [MACROBLOCK_SAMPLES], log_ratio, censored=True)
    return FittedModel(
        "classic", "R = C + log2(sigma / step) per sample; D = step^2 / beta.", rate, _UNIFORM_NOISE
    )


def inverse(exponent: float = 1.0) -> FittedModel:
    if not 0 < exponent <= 8:
        raise GpuqaError(f"the exponent of the inverse model is {exponent:g}; use a number above 0, up to 8")
    terms = [QUANTISERS ** -float(exponent)]
    rate = Law({"C": _BITS_AT_QUANTISER_1}, lambda block: terms)
    return FittedModel("inverse", f"R = C / Q^{exponent:g}; D as classic.", rate, _UNIFORM_NOISE)


def quadratic() -> FittedModel:
    terms = [1 / QUANTISERS, 1 / QUANTISERS**2]
    rate = Law({"X1": _BITS_AT_QUANTISER_1, "X2": 0.0}, lambda block: terms)
    return FittedModel("quadratic", "R = X1 / Q + X2 / Q^2; D as classic.", rate, _UNIFORM_NOISE)


def _rho_distortion(form: str) -> Law:
    if form not in _RHO_DISTORTIONS:
        raise unknown_name("rho distortion", form, _RHO_DISTORTIONS)
    return _RHO_DISTORTIONS[form]


def rho(distortion: str = "exponent") -> FittedModel:
    rate = Law({"theta": _BITS_FOR_A_COEFFICIENT}, lambda block: [_survivors(block)])
    formula = (
        "sigma^2 exp(-a (1 - rho))" if distortion == "exponent" else "kappa sigma^2 exp(-2 theta (1 - rho))"
    )
    return FittedModel("rho", f"R = theta (1 - rho); D = {formula}.", rate, _rho_distortion(distortion))


def rho_offset(distortion: str = "exponent") -> FittedModel:
    rate = Law({"theta": _BITS_FOR_A_COEFFICIENT, "C": 0.0}, lambda block: [_survivors(block), 1.0])
    return FittedModel("rho_offset", "R = theta (1 - rho) + C; D as rho.", rate, _rho_distortion(distortion))
