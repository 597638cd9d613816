"""Gathering frames into batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from gpuqa.video.batch import FrameBatch
from gpuqa.video.picture import Frame, Picture, Planes, PlanesInSeries, on_host

BATCHES_IN_FLIGHT = 2


class Stager(ABC):
    """Takes frames one at a time, and hands out any run of them as a batch until it is cleared."""

    def __init__(self, device: str) -> None:
        self.device = device
        self._pictures: list[Picture] = []
        self._numbers: list[int] = []
        self._seconds: list[float] = []

    @property
    def prepare(self) -> Callable[[Frame], Frame] | None:
        """The costly part of `add`, if there is one, which the frames' reader can do beforehand."""
        return None

    def has_room_for(self, frame: Frame, may_copy: bool = True) -> bool:
        """Whether the frame can join those that are staged. A batch has one format."""
        assert frame.picture is not None
        last, new = self._pictures[-1], frame.picture
        is_alike = (
            new.format is last.format or new.format == last.format
        ) and new.colour.rgb == last.colour.rgb
        return is_alike and (may_copy or _view([*self._pictures, new]) is not None)

    def add(self, frame: Frame) -> None:
        assert frame.picture is not None
        self._pictures.append(self._kept(frame.picture))
        self._numbers.append(frame.index)
        self._seconds.append(frame.seconds)

    def batch(self, start: int, stop: int) -> FrameBatch:
        pictures, last = self._pictures[start:stop], self._pictures[-1]
        each_frame = self._numbers[start:stop], self._seconds[start:stop], [own.alpha for own in pictures]
        return FrameBatch(self._gather(pictures), last.format, last.colour, *each_frame)

    def clear(self) -> None:
        """Call once all work on the batches has been queued."""
        self._pictures, self._numbers, self._seconds = [], [], []

    def _kept(self, picture: Picture) -> Picture:
        return picture

    @abstractmethod
    def _gather(self, pictures: Sequence[Picture]) -> Planes: ...


class PlainStager(Stager):
    """On the CPU its batches are NumPy arrays. A single frame is not copied, nor is a run of mapped ones."""

    def _gather(self, pictures: Sequence[Picture]) -> Planes:
        if run := _view(pictures):
            arrays = tuple([plane[run[1]] for plane in run[0]])
        else:
            by_plane = zip(*(map(on_host, picture.planes) for picture in pictures), strict=True)
            arrays = tuple(planes[0][None] if len(planes) == 1 else np.stack(planes) for planes in by_plane)
        return (
            arrays if self.device == "cpu" else FrameBatch(arrays, pictures[0].format).to(self.device).planes
        )


def _view(pictures: Sequence[Picture]) -> tuple[Planes, slice] | None:
    """The series of which they are consecutive frames, and their place in it."""
    first = pictures[0].planes
    if not isinstance(first, PlanesInSeries):
        return None
    for at, picture in enumerate(pictures, first.at):
        planes = picture.planes
        if not (isinstance(planes, PlanesInSeries) and planes.series is first.series and planes.at == at):
            return None
    return first.series, slice(first.at, first.at + len(pictures))
