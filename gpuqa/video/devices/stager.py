"""Gathering frames into batches."""

from abc import ABC, abstractmethod

import numpy as np

from gpuqa.video.batch import FrameBatch
from gpuqa.video.colour import UNTAGGED
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Frame, Planes

PINNED_SLOTS = 3


class Stager(ABC):
    """Takes frames one at a time, and hands out any run of them as a batch until it is cleared."""

    def __init__(self, video_format: VideoFormat, device: str) -> None:
        self.format, self.device, self._colour = video_format, device, UNTAGGED
        self._numbers: list[int] = []
        self._seconds: list[float] = []

    def add(self, frame: Frame) -> None:
        assert frame.picture is not None
        self._store(frame.picture.planes)
        self._colour = frame.picture.colour
        self._numbers.append(frame.index)
        self._seconds.append(frame.seconds)

    def batch(self, start: int, stop: int) -> FrameBatch:
        numbers, seconds = self._numbers[start:stop], self._seconds[start:stop]
        return FrameBatch(self._gather(start, stop), self.format, self._colour, numbers, seconds)

    def clear(self) -> None:
        """Call once all work on the batches has been queued."""
        self._numbers, self._seconds = [], []

    def release_device_memory(self) -> None:  # noqa: B027
        """Free what is kept only for speed."""

    @abstractmethod
    def _store(self, planes: Planes) -> None: ...

    @abstractmethod
    def _gather(self, start: int, stop: int) -> Planes: ...


class PlainStager(Stager):
    """On the CPU its batches are NumPy arrays, and a single frame is not copied."""

    def __init__(self, video_format: VideoFormat, device: str) -> None:
        super().__init__(video_format, device)
        self._pictures: list[Planes] = []

    def _store(self, planes: Planes) -> None:
        self._pictures.append(planes)

    def _gather(self, start: int, stop: int) -> Planes:
        by_plane = zip(*self._pictures[start:stop], strict=True)
        arrays = tuple(planes[0][None] if len(planes) == 1 else np.stack(planes) for planes in by_plane)
        return arrays if self.device == "cpu" else FrameBatch(arrays, self.format).to(self.device).planes

    def clear(self) -> None:
        super().clear()
        self._pictures = []
