"""CIEDE2000 in decibels, as AOM's test conditions take it from libvmaf."""

from typing import Any

from gpuqa_kernels.perceptual.ciede2000 import MATRIX

from gpuqa.core import Message
from gpuqa.metrics.builtin.differences import PSNR_CAP_DB, decibels
from gpuqa.metrics.builtin.viewing import RGB, TWO_GAMUTS, YUV411, YUV420, made_for_sdr, sdr_primaries
from gpuqa.metrics.interface import Column, Metric, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Link, Operation, Options

_OPERATION = Operation(
    name="ciede2000",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    with_chroma=True,
    tolerance=(1e-4, 1e-4),  # Float32 holds L*a*b* to about that.
    cases=(YUV420 | {"matrix": MATRIX}, RGB | TWO_GAMUTS, YUV411 | {"matrix": MATRIX}),
    cpu_nanoseconds=12,
)


class _Ciede2000(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        primaries = sdr_primaries(self.name, setup)
        way: dict[str, Any] = RGB
        settings, notes = {"matrix": "rgb"}, made_for_sdr(self.name, setup)
        if not setup.colour.rgb:
            way = {"subsampling": setup.format.chroma_shift, "matrix": MATRIX, "full_range": False}
            settings = {"matrix": "libvmaf's", "range": "limited", "chroma": "repeated"}
            if primaries and "distorted_primaries" not in primaries:
                note = "{metric}: reads this wide gamut as sRGB, as libvmaf does; delta_e_itp does not"
                primaries, notes = {}, [Message("made_for_sdr", None, note, metric=self.name)]
            if setup.format.full_range:
                notes.append(
                    Message(
                        "read_as_limited",
                        None,
                        "{metric}: reads this full-range video as limited range, as libvmaf does",
                        metric=self.name,
                    )
                )
        return Recipe(
            self.columns,
            [Call(_OPERATION, (0, 1, 2), way | primaries)],
            lambda sums: {self.name: decibels(sums[0][:, 0] ** 2, 10 ** (45 / 20))},  # 45 - 20 log10(mean).
            settings=settings | {"transfer": "srgb"} | primaries,
            notes=notes,
        )


METRICS = (
    _Ciede2000(
        name="ciede2000",
        description="The mean CIEDE2000 colour difference in decibels, as libvmaf gives it",
        columns=(Column("ciede2000", "dB", "higher", cap=PSNR_CAP_DB, has_global=True),),
        operations=(_OPERATION,),
        picture="either",
        reads_colour_spaces=True,
    ),
)
