"""PSNR-HVS as AOM's test conditions take it from libvmaf: Daala's version of PSNR-HVS-M."""

from collections.abc import Sequence
from typing import Any

from gpuqa_kernels.perceptual.psnr_hvs import BLOCK, MOST_BITS

from gpuqa.core import Message
from gpuqa.metrics.builtin.differences import PSNR_CAP_DB, decibels
from gpuqa.metrics.interface import Column, Metric, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Link, Operation, Options

_OPERATION = Operation(
    name="psnr_hvs",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    least_size=BLOCK,
    tolerance=(1e-15, 2e-5),
    cases=({"plane": 0}, {"plane": 2}),
    cpu_nanoseconds=3,
)
_COLUMNS = tuple(
    Column(f"psnr_hvs_{plane}", "dB", "higher", cap=PSNR_CAP_DB, has_global=True)
    for plane in ("y", "u", "v", "yuv")
)


class _PsnrHvs(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        planes = [at for at, name in enumerate(setup.format.plane_names) if name in setup.planes]
        self.check_size(setup.format.plane_shapes[planes[-1]], options, "chroma" if planes[-1] else "picture")
        columns = tuple(self.columns[at] for at in planes + [3] * (len(planes) == 3))

        def score(sums: Sequence[Any]) -> dict[str, Any]:
            errors = [table[:, 0] for table in sums]
            errors.append(0.8 * errors[0] + 0.1 * sum(errors[1:]))
            return {column.name: decibels(error, 1) for column, error in zip(columns, errors, strict=False)}

        note = "{metric}: is defined up to {bits} bits, and scores the top {bits} bits of each sample"
        deep = Message("top_bits_only", None, note, metric=self.name, bits=MOST_BITS)
        calls = [Call(_OPERATION, (at,), {"plane": at}) for at in planes]
        return Recipe(columns, calls, score, notes=[deep] * (setup.format.bits > MOST_BITS))


METRICS = (
    _PsnrHvs(
        name="psnr_hvs",
        description="PSNR of the DCT errors that contrast sensitivity and masking leave visible",
        columns=_COLUMNS,
        least_size=BLOCK,
        operations=(_OPERATION,),
    ),
)
