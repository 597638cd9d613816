"""Several metrics on all planes of a video, fed batch by batch."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
import torch
from gpuqa_kernels.constants import HIGHEST_SAMPLE

from gpuqa.core.errors import GpuqaError
from gpuqa.core.machine import core_count
from gpuqa.metrics.backends.choice import Samples
from gpuqa.metrics.catalog import PSNR
from gpuqa.metrics.interface import Column, Options, Plane, PlaneMetric, StreamMetric
from gpuqa.metrics.passes import PassRunner
from gpuqa.metrics.plan import Request, check_requests, needs_range_check, plan_passes
from gpuqa.metrics.streams import RunningStream
from gpuqa.metrics.sums import finish_sums
from gpuqa.video.batch import FrameBatch, sample_dtype
from gpuqa.video.format import VideoFormat

_EARLY_CHECK_FRAME = 50


class MetricSet:
    """Scores pairs of batches. Use it in a `with` block: call `update` for each pair, then `finish`.

    Names, options and the frame size are checked at once. `options` is by metric, as in
    `{"ssim": {"downscale": "auto"}}`, and `planes="y"` leaves chroma out.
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
    ) -> None:
        threads = core_count() if threads is None else threads
        if threads < 1:
            raise GpuqaError(f"cannot score on {threads} threads; give 1 or more")
        names = [names] if isinstance(names, str) else names
        self._format, self._device, self._frames = format, torch.device(device), 0
        self._dtype, self._shapes = sample_dtype(format), format.plane_shapes
        self._requests, self._notes = check_requests(names, format, options or {}, planes)
        self.columns: tuple[Column, ...] = tuple(
            column for request in self._requests for column in request.columns
        )

        samples = Samples(self._device, format.dtype.name, format.bits)
        passes, workers = plan_passes(self._requests, format, samples, backend, threads)
        ran = {name: one.choice.backend.name for one in passes for name in one.choice.kernel.operations}
        self._streams: dict[str, RunningStream] = {}
        self.backends: dict[str, str] = {}
        """The backend that really runs each metric."""
        with ExitStack() as stack:
            self._runner = PassRunner(passes, workers)
            stack.callback(self._runner.close)
            for request in self._requests:
                metric = request.metric
                if isinstance(metric, StreamMetric):
                    stream = self._streams[metric.name] = RunningStream(
                        metric, format, request.options, threads
                    )
                    stack.callback(stream.close)
                    self.backends[metric.name] = stream.backend
                elif isinstance(metric, PlaneMetric):
                    used = self.backends[metric.name] = ran[metric.operation]
                    if backend not in ("auto", used):
                        self._notes.append(
                            f"{metric.name} runs on {used}: {backend} has no working kernel for it"
                        )
            self._cleanup = stack.pop_all()

    @property
    def neighbours(self) -> int:
        """How many frames before and after a frame must be fed for its score to be right."""
        return max((stream.metric.neighbours for stream in self._streams.values()), default=0)

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The options in force, by metric."""
        given = {request.metric.name: dict(request.options) for request in self._requests}
        given |= {name: stream.settings for name, stream in self._streams.items()}
        return {name: options for name, options in given.items() if options}

    @property
    def notes(self) -> list[str]:
        return self._notes + [note for stream in self._streams.values() for note in stream.notes]

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None:
        """Score the next frames. The work may outlast the call, so do not write to CPU batches afterwards.

        If the device runs out of memory, nothing is recorded: give the same frames again in smaller batches.
        """
        frames = len(ref)
        self._check(ref, frames)
        self._check(dist, frames)
        if not frames:
            return
        started = self._runner.start(ref, dist)
        for stream in self._streams.values():
            stream.update(ref, dist, first_frame=self._frames)
        self._runner.commit(ref, dist, started)
        self._frames += frames
        due = self._frames - frames < _EARLY_CHECK_FRAME <= self._frames
        if due and self._device.type == "cpu" and needs_range_check(self._format):
            self._gather()  # A wrong depth shows at once, and should not cost a whole film's time.

    def finish(self) -> dict[str, np.ndarray]:
        """For each column, one float64 for each frame given, in order."""
        if not self._frames:
            return {column.name: np.empty(0) for column in self.columns}
        sums = self._gather()
        values: dict[str, np.ndarray] = {}
        for request in self._requests:
            if isinstance(request.metric, PlaneMetric):
                values |= self._finish_planes(request.metric, request, sums)
            else:
                values |= self._streams[request.metric.name].finish()
        return {column.name: values[column.name] for column in self.columns}

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(self, batch: FrameBatch, frames: int) -> None:
        """Kernels trust shapes and types, so a wrong batch must stop here."""
        dtype, shapes = self._dtype, self._shapes
        fits = len(batch.planes) == len(shapes) and batch.format.bits == self._format.bits
        for plane, shape in zip(batch.planes, shapes, strict=False):
            fits = fits and plane.shape == (frames, *shape) and plane.dtype == dtype
        device = batch.device
        if self._device.index is None and device.type == self._device.type:
            self._device = device  # Plain "cuda" means the GPU of the first batch.
        if not fits or device.type != self._device.type or device.index not in (None, self._device.index):
            raise GpuqaError(
                f"got {len(batch)} frames of {batch.format} on {batch.device} where {frames} of "
                f"{self._format} on {self._device} were due; pair and convert the batches first"
            )

    def _gather(self) -> dict[tuple[str, int], np.ndarray]:
        sums = self._runner.gather()
        if needs_range_check(self._format):
            self._refuse_samples_above_peak(sums)
        return sums

    def _refuse_samples_above_peak(self, sums: Mapping[tuple[str, int], np.ndarray]) -> None:
        tables = [table for (operation, _), table in sums.items() if operation == PSNR.operation]
        highest = np.max([table[:, HIGHEST_SAMPLE] for table in tables], axis=0)
        if (above := np.flatnonzero(highest > self._format.peak)).size:
            raise GpuqaError(
                f"scored frame {above[0]} has a sample of {highest[above[0]]}, above the "
                f"{self._format.bits}-bit peak of {self._format.peak}; check the inputs' depth and byte "
                "order (--pix-fmt for raw video)"
            )

    def _finish_planes(
        self, metric: PlaneMetric, request: Request, sums: Mapping[tuple[str, int], np.ndarray]
    ) -> dict[str, np.ndarray]:
        values, samples = {}, []
        for name in request.planes:
            index = self._format.plane_names.index(name)
            plane = Plane(*self._shapes[index], self._format.peak, request.options)
            table = torch.from_numpy(sums[metric.operation, index].astype(np.float64))
            for column, scores in zip(metric.columns, finish_sums(metric, table, plane), strict=True):
                values[column.of_plane(name).name] = scores.double().numpy().copy()
            samples.append(plane.samples)
        if metric.yuv_weights and len(samples) == 3:
            first = metric.columns[0]
            parts = [values[first.of_plane(name).name] for name in request.planes]
            values[first.of_plane("yuv").name] = np.average(parts, 0, metric.yuv_weights(samples))
        return values
