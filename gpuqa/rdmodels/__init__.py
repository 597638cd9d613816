"""A laboratory for rate-distortion models: which predicts a macroblock's bits and error best."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.rdmodels.catalog import MODELS, UPDATERS
    from gpuqa.rdmodels.interface import QUANTISERS, Block, Memory, Model, Predictor, Updater
    from gpuqa.rdmodels.laboratory import Results, compare_models
    from gpuqa.rdmodels.macroblocks import MacroblockTable
    from gpuqa.rdmodels.models.fitted import FittedModel, Law

__all__ = [
    "MODELS",
    "QUANTISERS",
    "UPDATERS",
    "Block",
    "FittedModel",
    "Law",
    "MacroblockTable",
    "Memory",
    "Model",
    "Predictor",
    "Results",
    "Updater",
    "compare_models",
]

__getattr__ = lazy_exports(
    __name__,
    {
        **dict.fromkeys(("MODELS", "UPDATERS"), ".catalog"),
        **dict.fromkeys(("QUANTISERS", "Block", "Memory", "Model", "Predictor", "Updater"), ".interface"),
        **dict.fromkeys(("Results", "compare_models"), ".laboratory"),
        **dict.fromkeys(("FittedModel", "Law"), ".models.fitted"),
        "MacroblockTable": ".macroblocks",
    },
)
