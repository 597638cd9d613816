"""Batching the steps of a pairing and passing them through the metrics."""

from array import array
from collections.abc import Sequence

import numpy as np
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.failures import one_line, reported
from gpuqa.metrics.metric_set import MetricSet
from gpuqa.video.lane import Lane
from gpuqa.video.pairing import Step
from gpuqa.video.staging import Stager, make_stager


class _Track:
    """One lane's metrics, and the frames that they were given."""

    def __init__(self, metrics: MetricSet, reference: Stager, distorted: Stager) -> None:
        self.metrics, self.reference, self.distorted = metrics, reference, distorted
        self.frames = array("q")  # -1 for a frame that was only a neighbour.


class Engine:
    def __init__(
        self,
        lanes: Sequence[Lane],
        metric_sets: Sequence[MetricSet],
        device: torch.device,
        batch_size: int,
        *,
        recycle: bool,
    ) -> None:
        """`recycle` reuses the device's buffers, which is safe if no metric keeps frames."""
        self._batch_size = self._first_size = batch_size
        self._device = device
        formats = {lane.version: lane.match.format for lane in lanes}
        references = {
            version: make_stager(one, device, batch_size, recycle) for version, one in formats.items()
        }
        self._tracks = [
            _Track(
                metrics, references[lane.version], make_stager(lane.match.format, device, batch_size, recycle)
            )
            for lane, metrics in zip(lanes, metric_sets, strict=True)
        ]
        self._active: list[_Track] = []
        self._staged = 0

    def add(self, step: Step) -> None:
        present = [(track, pair) for track, pair in zip(self._tracks, step.pairs, strict=True) if pair]
        # Lanes share the reference's batch, so a batch ends where a lane joins or leaves.
        if (active := [track for track, _ in present]) != self._active:
            self._flush()
            self._active = active
        pictures = {track.reference: pair.reference for track, pair in present}
        pictures |= {track.distorted: pair.distorted for track, pair in present}
        try:
            for stager, planes in pictures.items():
                stager.add(planes)
        except RuntimeError as error:
            raise GpuqaError(
                f"cannot buffer frames ({one_line(error)}); give a smaller --batch-size"
            ) from error
        for track, pair in present:
            track.frames.append(step.frame if pair.scored else -1)
        self._staged += 1
        if self._staged >= self._batch_size:
            self._flush()

    def _flush(self) -> None:
        for track in self._active:
            done = 0
            while done < self._staged:
                stop = min(done + self._batch_size, self._staged)
                done = stop if self._try_update(track, done, stop) else done
            track.distorted.clear()
        for track in self._active:
            track.reference.clear()
        self._staged = 0

    def _try_update(self, track: _Track, start: int, stop: int) -> bool:
        """Score a run of the staged frames, or halve the batch size if the device has no room for it."""
        try:
            with reported(f"moving frames to {self._device}", "try --device cpu"):
                ref, dist = track.reference.batch(start, stop), track.distorted.batch(start, stop)
            track.metrics.update(ref, dist)
        except torch.OutOfMemoryError:
            for other in self._tracks:
                other.reference.release_device_memory()
                other.distorted.release_device_memory()
            if stop - start == 1:
                raise GpuqaError(
                    f"{self._device} has no room for even one frame of {track.reference.format}; free "
                    "some of its memory, or use --device cpu"
                ) from None
            self._batch_size = (stop - start) // 2
            return False
        return True

    def finish(self) -> None:
        self._flush()

    def notes(self, lane: int) -> list[str]:
        sizes = f"from {self._first_size} to {self._batch_size} frames"
        shrunk = f"{self._device} ran out of memory, so batches shrank {sizes}"
        return self._tracks[lane].metrics.notes + ([shrunk] if self._batch_size < self._first_size else [])

    def scores(self, lane: int) -> dict[str, np.ndarray]:
        """The scored frames' numbers and values."""
        track = self._tracks[lane]
        frames = np.array(track.frames, np.int64)
        return {
            name: values[frames >= 0] for name, values in {"frame": frames, **track.metrics.finish()}.items()
        }
