"""What is computed for each distorted video of a pairing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gpuqa.metrics.interface import Column, Metric, Setup
from gpuqa.metrics.runtime.plan import Plan, make_plan
from gpuqa.video.colour import Colour
from gpuqa.video.pairing.distorted import DistortedInput, Pair
from gpuqa.video.pairing.inputs import Pairing


def shown_colour(pairs: Pairing, each: DistortedInput, matrix: str | None) -> Colour:
    """Alike for all encodes: the reference's tags, and where it has none, as raw video does, theirs."""
    colour = pairs.reference.colour
    for other in pairs.inputs:
        colour = colour.completed_by(other.video.colour)
    if colour.rgb or each.video.colour.rgb:  # The way back to RGB must be the way that it came.
        matrix = each.match.reference.matrix
    return colour.with_matrix(matrix)


def plan_input(
    pairs: Pairing, each: DistortedInput, metrics: Sequence[Metric], options: Mapping[str, Mapping[str, Any]],
    matrix: str | None, planes: str, backend: str,
) -> list[Plan]:  # fmt: skip
    """One plan, or two where both videos are RGB, and only some of the metrics take that."""
    reference, match, colour = pairs.reference, each.match, shown_colour(pairs, each, matrix)
    stated = reference.stated_fps or next(filter(None, (one.video.stated_fps for one in pairs.inputs)), None)
    setup = Setup(
        match.format, colour, stated or reference.fps, planes, backend, match.encoded, reference.format,
        is_fps_assumed=not (stated or reference.is_still),
    )  # fmt: skip
    in_rgb = [one.name for one in metrics if one.takes_rgb and reference.colour.rgb and each.video.colour.rgb]
    in_yuv = [one.name for one in metrics if one.name not in in_rgb]
    if not in_rgb:
        return [make_plan(in_yuv, setup, options)]
    match.keep_rgb(alone=not in_yuv)
    rgb = replace(setup, format=match.reference.in_rgb().result, colour=replace(colour, rgb=True))
    if not in_yuv:
        return [make_plan(in_rgb, rgb, options)]
    return [
        make_plan(in_yuv, setup, {name: given for name, given in options.items() if name not in in_rgb}),
        make_plan(in_rgb, rgb, {name: given for name, given in options.items() if name in in_rgb}),
    ]


def columns_of(plans: Sequence[Plan], metrics: Sequence[Metric]) -> tuple[Column, ...]:
    """In the order in which the metrics were named."""
    recipes = {name: recipe for plan in plans for name, recipe in plan.recipes.items()}
    return tuple(column for metric in metrics for column in recipes[metric.name].columns)


def rgb_pair(pair: Pair | None) -> Pair | None:
    if pair is None:
        return None
    ref, dist = (replace(frame, picture=frame.rgb) for frame in (pair.reference, pair.distorted))
    return Pair(ref, dist, pair.scored)
