"""From the names of metrics and a video to what must be computed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.builtin.differences import DIFFERENCES
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.frame_function import Options
from gpuqa.metrics.interface import Call, Column, Operation, Recipe, Setup


@dataclass(frozen=True)
class Plan:
    setup: Setup
    recipes: dict[str, Recipe]  # By metric.
    notes: list[str]

    @property
    def columns(self) -> tuple[Column, ...]:
        return tuple(column for recipe in self.recipes.values() for column in recipe.columns)

    @property
    def neighbours(self) -> int:
        return max(recipe.neighbours for recipe in self.recipes.values())

    @property
    def calls(self) -> list[Call]:
        return [call for recipe in self.recipes.values() for call in recipe.calls]

    @property
    def cpu_seconds(self) -> float:
        """Roughly, for one frame on one core. Infinite where a part has no CPU kernel."""
        if self.setup.backend != "auto" or any(recipe.open_stream for recipe in self.recipes.values()):
            return math.inf
        shapes, calls = self.setup.format.plane_shapes, {call.key: call for call in self.calls}.values()
        return 1e-9 * sum(
            call.operation.cpu_nanoseconds * math.prod(shapes[at]) for call in calls for at in call.planes
        )

    @property
    def range_checks(self) -> list[Call]:
        """Where the storage can hold samples above the peak: calls that find each plane's highest."""
        planes = {plane for call in self.calls for plane in call.planes} or {0}
        return (
            [] if self.setup.format.bits in (8, 16) else [Call(DIFFERENCES, (at,)) for at in sorted(planes)]
        )


def make_plan(names: Iterable[str], setup: Setup, options: Mapping[str, Options]) -> Plan:
    """Refuses all that cannot be computed, and notes whatever is left out."""
    metrics = [METRICS.get(name) for name in dict.fromkeys(names)]
    if not metrics:
        raise GpuqaError("no metric is named; give at least one, such as psnr")
    if not set(setup.planes) <= set("yuv") or not set(setup.planes) & set(setup.format.plane_names):
        raise GpuqaError(
            f"cannot score the planes {setup.planes!r} of {setup.format}; give y, or more of yuv"
        )
    unused = [name for name in options if METRICS.get(name) not in metrics]
    notes = [f"the options of {name} have no effect, since it is not among the metrics" for name in unused]
    recipes = {
        each.name: each.recipe(setup, each.resolve_options(options.get(each.name, {}))) for each in metrics
    }
    _refuse_clashes(recipes)
    return Plan(setup, recipes, [*notes, *(note for recipe in recipes.values() for note in recipe.notes)])


def _refuse_clashes(recipes: Mapping[str, Recipe]) -> None:
    owners: dict[str, str] = {}
    first_users: dict[str, tuple[str, Operation]] = {}
    for name, recipe in recipes.items():
        for column in recipe.columns:
            if (owner := owners.setdefault(column.name, name)) != name:
                raise GpuqaError(f"{owner} and {name} both give {column.name}; leave one out")
        for operation in (call.operation for call in recipe.calls):
            first, theirs = first_users.setdefault(operation.name, (name, operation))
            if theirs.definition != operation.definition:
                raise GpuqaError(
                    f"{first} and {name} share the operation {operation.name!r} but not its definition; "
                    "leave one out"
                )
