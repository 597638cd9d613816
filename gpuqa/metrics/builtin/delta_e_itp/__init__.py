"""The colour difference of ITU-R BT.2124, for HDR and SDR."""

from gpuqa.metrics.builtin.viewing import (
    LIGHT_OPTIONS,
    RGB,
    TWO_GAMUTS,
    YUV411,
    YUV420,
    YUV444,
    light_of,
    to_rgb,
)
from gpuqa.metrics.interface import Column, Metric, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Link, Operation, Options

_OPERATION = Operation(
    name="delta_e_itp",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    with_chroma=True,
    # P is about 3,100 times a sum of four values near 1. A GPU's exponential and division leave each up to
    # 3e-7 off, which shows on a single sample and evens out over a picture.
    tolerance=(4e-3, 1e-5),
    cases=(
        YUV420 | {"transfer": "pq", "primaries": "bt2020"},
        YUV411 | {"transfer": "hlg", "primaries": "bt2020"},
        YUV444 | {"transfer": "bt1886", "primaries": "bt709"},
        RGB | {"transfer": "srgb", "primaries": "smpte432"},
        RGB | TWO_GAMUTS | {"transfer": "pq", "distorted_transfer": "bt1886"},
    ),
    cpu_nanoseconds=15,
)


class _DeltaEItp(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        light, notes = light_of(self.name, setup, options)
        way = to_rgb(self.name, setup, is_hdr=light["transfer"] in ("pq", "hlg"))
        return Recipe(
            self.columns,
            [Call(_OPERATION, (0, 1, 2), way.options | light)],
            lambda sums: {self.name: sums[0][:, 0]},
            settings=way.settings | light,
            notes=way.notes + notes,
        )


METRICS = (
    _DeltaEItp(
        name="delta_e_itp",
        description="The mean colour difference of ITU-R BT.2124, for PQ, HLG and SDR; 1 is just noticeable",
        columns=(Column("delta_e_itp", "", "lower", cap=0.0),),
        options=LIGHT_OPTIONS,
        operations=(_OPERATION,),
        picture="either",
        reads_colour_spaces=True,
    ),
)
