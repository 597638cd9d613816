"""Netflix's banding index, which needs no reference."""

import operator
from dataclasses import replace
from typing import Any

from gpuqa_kernels.vmaf.cambi import SCALE_WEIGHTS

from gpuqa.metrics.builtin.cambi.settings import DEFAULTS, EOTFS, cambi_settings, encode_settings
from gpuqa.metrics.interface import Column, Metric, Option, QualityMap, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Link, Operation, Options

CAMBI = Operation(
    name="cambi",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    reads="dist",
    least_size=32,
    tolerance=(2e-5, 0),
    content="banded",
    cases=(
        cambi_settings(DEFAULTS, 640, 360, 8)._asdict(),
        cambi_settings(DEFAULTS | {"cambi_vis_lum_threshold": 0.06}, 352, 288, 10)
        ._replace(size=(29, 31), halved=True, share=0.1)
        ._asdict(),
    ),
    cpu_nanoseconds=15,
)


def _whole_from(least: int, most: int) -> Any:
    def parse(value: Any) -> int:
        number = int(value) if isinstance(value, str) else operator.index(value)
        if isinstance(value, bool) or not least <= number <= most:
            raise ValueError(value)
        return number

    return parse


_SIDE = _whole_from(1, 1 << 15)
ENCODE_OPTIONS = {
    "enc_width": Option(None, "the encoded width, if the video was scaled before gpuqa read it", _SIDE, True),
    "enc_height": Option(
        None, "the encoded height, if the video was scaled before gpuqa read it", _SIDE, True
    ),
    "enc_bitdepth": Option(
        None,
        "the encoded bit depth (6 to 16), if the video was converted before gpuqa read it",
        _whole_from(6, 16),
        True,
    ),
}
_EOTF = replace(Option.choice("auto", *EOTFS), stored_as={"auto": "bt1886", "bt1886": "bt1886, as given"})


def cambi_call(name: str, given: Options, setup: Setup) -> Call:
    """`given` has libvmaf's options."""
    video = setup.format
    return Call(CAMBI, options=cambi_settings(given, video.width, video.height, video.bits, name)._asdict())


def cambi_score(scales: Any) -> Any:
    return sum(weight * scales[..., scale] for scale, weight in enumerate(SCALE_WEIGHTS))


class _Cambi(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        told, notes = encode_settings(self.name, setup, options)
        tagged = "pq" if setup.colour_spaces[1].transfer == "pq" else DEFAULTS["eotf"]
        settings = {"eotf": tagged if options["eotf"] == "auto" else options["eotf"], **told}
        call = cambi_call(self.name, DEFAULTS | settings, setup)
        return Recipe(self.columns, [call], lambda sums: {"cambi": cambi_score(sums[0])}, 0, settings, notes)


METRICS = (
    _Cambi(
        name="cambi",
        description="Netflix's banding index; 5 is slightly annoying. It needs no reference",
        columns=(Column("cambi", "", "lower", cap=0.0),),
        options={"eotf": _EOTF, **ENCODE_OPTIONS},
        needs_reference=False,
        operations=(CAMBI,),
        quality_map=QualityMap(FrameFunction(f"{__name__}.definition:quality_map"), 0, 24),
    ),
)
