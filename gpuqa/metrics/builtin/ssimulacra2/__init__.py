"""SSIMULACRA 2.1 (Sneyers, 2023)."""

from typing import Any

from gpuqa_kernels.perceptual.colour import GAMMAS
from gpuqa_kernels.perceptual.ssimulacra2 import LEAST_SIDE

from gpuqa.metrics.builtin.viewing import RGB, TWO_GAMUTS, YUV411, YUV420, made_for_sdr, sdr_primaries, to_rgb
from gpuqa.metrics.interface import Column, Metric, Option, QualityMap, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Link, Operation, Options

_OPERATION = Operation(
    name="ssimulacra2",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    with_chroma=True,
    least_size=LEAST_SIDE,
    tolerance=(3e-4, 3e-4),  # Under 0.01 of a score above 50.
    cases=(
        YUV420 | {"transfer": "srgb"},
        RGB | {"transfer": "bt1886", **TWO_GAMUTS},
        YUV411 | {"transfer": "srgb"},
    ),
    cpu_nanoseconds=15,
)


def score_of(errors: Any) -> Any:
    """The fit to opinion scores."""
    x = 0.9562382616834844 * errors
    loss = x * (2.326765642916932 + x * (-0.020884521182843837 + x * 6.248496625763138e-05))
    return 100 - 10 * loss.clip(min=1e-30) ** 0.6276336467831387


class _Ssimulacra2(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        way, primaries = to_rgb(self.name, setup), sdr_primaries(self.name, setup)
        self.check_size(setup.format.plane_shapes[0], options)
        return Recipe(
            self.columns,
            [Call(_OPERATION, (0, 1, 2), {**way.options, **options, **primaries})],
            lambda sums: {self.name: score_of(sums[0][:, 0])},
            settings={**way.settings, **options, **primaries},
            notes=way.notes + made_for_sdr(self.name, setup),
        )


METRICS = (
    _Ssimulacra2(
        name="ssimulacra2",
        description="Sneyers's SSIMULACRA 2.1, in colour; 70 is high quality, and 90 visually lossless",
        columns=(Column("ssimulacra2", "", "higher", cap=100.0),),
        options={"transfer": Option.choice(*GAMMAS)},
        least_size=LEAST_SIDE,
        operations=(_OPERATION,),
        quality_map=QualityMap(FrameFunction(f"{__name__}.definition:quality_map"), 100, -100),
        picture="either",
        reads_colour_spaces=True,
    ),
)
