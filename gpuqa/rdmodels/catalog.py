"""The models and updaters by name, and their valid combinations."""

from collections.abc import Iterable
from typing import NamedTuple

from gpuqa.core import GpuqaError, Registry
from gpuqa.rdmodels.interface import Model, Updater
from gpuqa.rdmodels.models import published
from gpuqa.rdmodels.models.hybrid import HYBRID
from gpuqa.rdmodels.models.lookup import TableModel
from gpuqa.rdmodels.models.updaters import AVERAGE, NEIGHBOURS, PREVIOUS

MODELS: Registry[Model] = Registry("model", "gpuqa.rd_models", Model)
UPDATERS: Registry[Updater] = Registry("updater", "gpuqa.rd_updaters", Updater)

for _build in (
    published.classic,
    published.inverse,
    published.quadratic,
    published.rho,
    published.rho_offset,
):
    MODELS.register(_build())
MODELS.register(TableModel())
MODELS.register(HYBRID)
for _updater in (PREVIOUS, AVERAGE, NEIGHBOURS):
    UPDATERS.register(_updater)


class Combination(NamedTuple):
    model: Model
    updater: Updater | None

    @property
    def updater_name(self) -> str:
        return self.updater.name if self.updater else ""

    @property
    def name(self) -> str:
        return f"{self.model.name}/{self.updater.name}" if self.updater else self.model.name

    def labels(self) -> dict[str, str]:
        return {"name": self.name, "model": self.model.name, "updater": self.updater_name}


def combine(
    models: Iterable[str | Model] | None = None, updaters: Iterable[str | Updater] | None = None
) -> list[Combination]:
    """Each model with each updater that it accepts. None stands for all that are registered."""
    chosen_updaters = {
        updater.name: updater
        for updater in (
            UPDATERS.get(given) if isinstance(given, str) else given for given in updaters or UPDATERS
        )
    }
    chosen_models = {
        model.name: model
        for model in (MODELS.get(given) if isinstance(given, str) else given for given in models or MODELS)
    }
    combinations = [
        Combination(model, updater)
        for model in chosen_models.values()
        for updater in (None, *chosen_updaters.values())
        if model.accepts(updater)
    ]
    unused = [
        name for name in chosen_models if all(name != combination.model.name for combination in combinations)
    ]
    if models and unused:
        raise GpuqaError(
            f"the model {unused[0]} has too many parameters for the updater {', '.join(chosen_updaters)}; "
            "add average to the updaters, or leave the model out"
        )
    return combinations


def published_variants(inverse_exponent: float, rho_distortion: str) -> dict[str, Model]:
    """The models that have options, under those options."""
    variants = (
        published.inverse(inverse_exponent),
        published.rho(rho_distortion),
        published.rho_offset(rho_distortion),
    )
    return {model.name: model for model in variants}
