"""XPSNR (Helmrich and others, 2020), as FFmpeg's filter gives it."""

import math
from collections.abc import Sequence
from typing import Any

from gpuqa_kernels.perceptual.xpsnr import LEAST_SIDE, Settings

from gpuqa.metrics.builtin.differences import PSNR_CAP_DB, decibels
from gpuqa.metrics.builtin.viewing import FRAME_RATE, frame_rate
from gpuqa.metrics.interface import Column, Metric, Recipe, Setup
from gpuqa.operations import Call, FrameFunction, Link, Operation, Options

_OPERATION = Operation(
    name="xpsnr",
    definition=FrameFunction(f"{__name__}.definition:measure"),
    kernels=(Link("numba"), Link("triton")),
    with_chroma=True,
    earlier=lambda options: options["order"],
    least_size=LEAST_SIDE,
    tolerance=(1e-6, 1e-6),
    cases=(
        Settings(64, 1, False, 1, (1, 1))._asdict(),
        Settings(12, 1, True, 2, (2, 0))._asdict(),
        Settings(20, 2, False, 2, (0, 0))._asdict(),
        Settings(16, 2, False, 1, (1, 1))._asdict(),
    ),
    cpu_nanoseconds=0.5,
)


class _Xpsnr(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        video, fps = setup.format, frame_rate(self.name, setup, options)
        self.check_size(video.plane_shapes[0], options)
        settings = Settings.suiting(video.height, video.width, fps, video.chroma_shift)
        planes = [at for at, name in enumerate(video.plane_names) if name in setup.planes]

        def score(sums: Sequence[Any]) -> dict[str, Any]:
            mean_squares = {at: sums[0][:, at] ** 2 / math.prod(video.plane_shapes[at]) for at in planes}
            return {self.columns[at].name: decibels(error, video.peak) for at, error in mean_squares.items()}

        call = Call(_OPERATION, (0, 1, 2) if planes[-1] else (0,), settings._asdict())
        columns = tuple(self.columns[at] for at in planes)
        return Recipe(columns, [call], score, settings.order, {"fps": round(fps, 3)})


METRICS = (
    _Xpsnr(
        name="xpsnr",
        description="PSNR weighted by the reference's spatial and temporal activity, as in FFmpeg",
        columns=tuple(
            Column(f"xpsnr_{plane}", "dB", "higher", cap=PSNR_CAP_DB, has_global=True) for plane in "yuv"
        ),
        options={"fps": FRAME_RATE},
        least_size=LEAST_SIDE,
        operations=(_OPERATION,),
    ),
)
