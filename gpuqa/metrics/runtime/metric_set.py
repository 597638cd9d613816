"""Several metrics on all planes of a video, fed batch by batch."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.frame_function import Options
from gpuqa.metrics.interface import Column, Setup
from gpuqa.metrics.runtime.plan import make_plan
from gpuqa.metrics.runtime.scorer import Scorer
from gpuqa.video.batch import FrameBatch, sample_dtype
from gpuqa.video.colour import UNTAGGED, Colour
from gpuqa.video.format import VideoFormat


class MetricSet:
    """Scores pairs of batches. Use it in a `with` block: call `update` for each pair, then `finish`.

    Names, options and the frame size are checked at once. `options` is by metric, as in
    `{"ssim": {"downscale": "auto"}}`, and `planes="y"` leaves chroma out. The colour metrics need the
    batches' `colour`, if they are tagged.
    """

    def __init__(
        self,
        names: Iterable[str],
        format: VideoFormat,
        *,
        device: torch.device | str,
        backend: str = "auto",
        threads: int | None = None,
        options: Mapping[str, Options] | None = None,
        planes: str = "yuv",
        colour: Colour = UNTAGGED,
    ) -> None:
        setup = Setup(format, colour, planes=planes, backend=backend)
        self._plan = make_plan([names] if isinstance(names, str) else names, setup, options or {})
        self._in_colour = [name for name in self._plan.recipes if METRICS.get(name).takes_rgb]
        self._device = torch.device(device)
        self._scorer = Scorer([self._plan], "cpu" if self._device.type == "cpu" else str(device), threads)
        self.columns: tuple[Column, ...] = self._plan.columns
        self.backends = self._scorer.tracks[0].backends
        """The backend that really runs each metric."""

    @property
    def neighbours(self) -> int:
        """How many frames before and after a frame must be fed for its score to be right."""
        return self._plan.neighbours

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The options in force, by metric."""
        return self._scorer.tracks[0].settings

    @property
    def notes(self) -> list[str]:
        return self._scorer.tracks[0].notes

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None:
        """Score the next frames. The work may outlast the call, so do not write to CPU batches afterwards.

        If the device runs out of memory, nothing is recorded: give the same frames again in smaller batches.
        """
        self._check(ref, len(ref))
        self._check(dist, len(ref))
        told = self._plan.setup.colour
        if self._in_colour and told.completed_by(ref.colour).meanings() != told.meanings():
            raise GpuqaError(
                f"{self._in_colour[0]}: the frames have colour tags; give MetricSet their `colour`"
            )
        if len(ref):
            self._scorer.update(ref, {0: (lambda: dist, True)})

    def finish(self) -> dict[str, np.ndarray]:
        """For each column, one float64 for each frame given, in order."""
        return self._scorer.finish(0).per_frame

    def close(self) -> None:
        self._scorer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(self, batch: FrameBatch, frames: int) -> None:
        """Kernels trust shapes and types, so a wrong batch must stop here."""
        video = self._plan.setup.format
        dtype, shapes = sample_dtype(video), video.plane_shapes
        fits = len(batch.planes) == len(shapes) and batch.format.bits == video.bits
        for plane, shape in zip(batch.planes, shapes, strict=False):
            fits = fits and plane.shape == (frames, *shape) and plane.dtype == dtype
        device = batch.device
        if self._device.index is None and device.type == self._device.type:
            self._device = device  # Plain "cuda" means the GPU of the first batch.
        if not fits or device.type != self._device.type or device.index not in (None, self._device.index):
            raise GpuqaError(
                f"got {len(batch)} frames of {batch.format} on {batch.device} where {frames} of "
                f"{video} on {self._device} were due; pair and convert the batches first"
            )
