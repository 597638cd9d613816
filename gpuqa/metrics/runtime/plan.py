"""From some metrics and a pair of videos to what must be computed."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.builtin.differences import DIFFERENCES, SCALED_DIFFERENCES
from gpuqa.metrics.builtin.viewing import refuse_conflict, rgb_matrix
from gpuqa.metrics.catalog import METRICS, find_metrics
from gpuqa.metrics.interface import Column, Recipe, Setup
from gpuqa.operations import Call, Operation, Options
from gpuqa.video import Conversion, Match, Showing


class PicturePlan(NamedTuple):
    """The metrics that want the same pictures: YUV, or RGB."""

    setup: Setup
    recipes: dict[str, Recipe]  # By metric.
    background: float | None = None  # The grey that transparent pictures are blended on.
    differences: Operation = DIFFERENCES

    def on_cpu(self, match: Match) -> "PicturePlan":
        """Where only differences read a scaled picture, their kernel scales it, and it is never stored."""
        conversion, stored = match.distorted, match.stored[1]
        is_scaled = stored.plane_shapes[0] != conversion.target.plane_shapes[0]
        is_plain = not (conversion.window or conversion.by_field or self.setup.colour.rgb or self.has_streams)
        if not (is_scaled and is_plain and self.setup.backend in ("auto", "numba")):
            return self
        if any(call.operation is not DIFFERENCES for call in self.calls):
            return self
        recipes = {
            name: replace(recipe, calls=[Call(SCALED_DIFFERENCES, call.planes) for call in recipe.calls])
            for name, recipe in self.recipes.items()
        }
        return self._replace(recipes=recipes, differences=SCALED_DIFFERENCES)

    @property
    def range_checks(self) -> list[Call]:
        """Where the storage can hold samples above the peak: calls that find each plane's highest."""
        planes = {at for recipe in self.recipes.values() for call in recipe.calls for at in call.planes}
        can_exceed = self.setup.format.bits not in (8, 16)
        return [Call(self.differences, (at,)) for at in sorted(planes or {0}) if can_exceed]

    @property
    def calls(self) -> list[Call]:
        return [*(call for recipe in self.recipes.values() for call in recipe.calls), *self.range_checks]

    @property
    def has_streams(self) -> bool:
        return any(recipe.open_stream for recipe in self.recipes.values())

    def conversions(self, match: Match) -> tuple[Conversion, Conversion]:
        of_reference, of_distorted = match.conversions(self.setup.colour.rgb, self.background)
        return of_reference, of_distorted._replace(leaves_size=self.differences is SCALED_DIFFERENCES)

    def planes_read(self, of_reference: bool) -> set[int]:
        """Kernels take their size and device from the distorted planes, so every call reads those."""
        calls = (call for call in self.calls if not of_reference or call.operation.reads != "dist")
        return {0, 1, 2} if self.has_streams else {at for call in calls for at in call.planes}

    @property
    def cpu_seconds(self) -> float:
        """Roughly, for one frame on one core. Infinite where a part has no CPU kernel."""
        if self.setup.backend != "auto" or self.has_streams:
            return math.inf
        shapes, calls = self.setup.format.plane_shapes, {call.key: call for call in self.calls}.values()
        return 1e-9 * sum(
            call.operation.cpu_nanoseconds * math.prod(shapes[at]) for call in calls for at in call.planes
        )


class MetricPlan(NamedTuple):
    """All the metrics of one pair of videos."""

    pictures: list[PicturePlan]
    recipes: dict[str, Recipe]  # In the order in which the metrics were named.
    notes: list[Message]

    @property
    def columns(self) -> tuple[Column, ...]:
        return tuple(column for recipe in self.recipes.values() for column in recipe.columns)

    @property
    def neighbours(self) -> int:
        return max(recipe.neighbours for recipe in self.recipes.values())


def plan_metrics(
    names: str | Iterable[str], setup: Setup, options: Mapping[str, Options], showing: Showing | None = None
) -> MetricPlan:
    """Refuses all that cannot be computed, and notes what is left out. `setup` is that of YUV pictures."""
    metrics = find_metrics(names)
    if not set(setup.planes) <= set("yuv") or not set(setup.planes) & set(setup.format.plane_names):
        raise GpuqaError(
            f"cannot score the planes {setup.planes!r} of {setup.format}; give y, or more of yuv"
        )
    unused = "the options of {metric} have no effect, since it is not among the metrics"
    notes = [
        Message("unused_options", None, unused, metric=name)
        for name in options
        if METRICS.get(name) not in metrics
    ]
    showing = showing or Showing(is_needed=setup.format.chroma == "grey")
    in_yuv, in_rgb, recipes = PicturePlan(setup, {}), PicturePlan(_in_rgb(setup, showing), {}), {}
    for metric in metrics:
        plan = (
            in_rgb
            if metric.picture == "rgb" or (metric.picture == "either" and showing.is_needed)
            else in_yuv
        )
        if plan is in_rgb:
            if showing.refusal:
                raise GpuqaError(showing.refusal)
            notes += rgb_matrix(metric.name, plan.setup)[1]
        if metric.needs_reference and not metric.reads_colour_spaces:
            refuse_conflict(metric.name, plan.setup)
        recipe = metric.recipe(plan.setup, metric.resolve_options(options.get(metric.name, {})))
        recipes[metric.name] = plan.recipes[metric.name] = recipe
        notes += map(Message.of, recipe.notes)
    blended = [in_rgb._replace(background=grey) for grey in showing.backgrounds]
    pictures = [plan for plan in (in_yuv, *(blended or [in_rgb])) if plan.recipes]
    _refuse_clashes(recipes)
    return MetricPlan(pictures, recipes, notes)


def _in_rgb(setup: Setup, showing: Showing) -> Setup:
    """By then, a table has turned any unusual curve into sRGB's."""
    ref, dist = (space.without_curves() for space in setup.colour_spaces)
    video = replace(setup.format, chroma="444", bits=showing.bits or setup.format.bits, full_range=True)
    return replace(setup, format=video, colour=replace(setup.colour, rgb=True), spaces=(ref, dist))


def _refuse_clashes(recipes: Mapping[str, Recipe]) -> None:
    owners: dict[str, str] = {}
    users: dict[str, tuple[str, Operation]] = {DIFFERENCES.name: ("psnr", DIFFERENCES)}
    for name, recipe in recipes.items():
        for column in recipe.columns:
            if (owner := owners.setdefault(column.name, name)) != name:
                raise GpuqaError(f"{owner} and {name} both give {column.name}; leave one out")
        for operation in (call.operation for call in recipe.calls):
            first_user, first = users.setdefault(operation.name, (name, operation))
            if first.definition != operation.definition:
                raise GpuqaError(
                    f"{first_user} and {name} share the operation {operation.name!r} but not its definition; "
                    "give one operation another name"
                )
