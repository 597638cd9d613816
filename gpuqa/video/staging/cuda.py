"""Uploading frames to a GPU while it scores those before them.

All buffers come from torch's caching allocators, which hand one out again only when the copies and the
kernels that use it are done.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np
import torch

from gpuqa.core import GpuqaError
from gpuqa.video.batch import sample_dtype
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Frame, Picture, Planes, PlanesInSeries, on_host
from gpuqa.video.reading.surface import SurfacePlane, stacked
from gpuqa.video.staging.stager import BATCHES_IN_FLIGHT, Stager
from gpuqa.video.streams import on_stream, stream_for

PlanesNeeded = Callable[[Picture], Sequence[int]]
_Buffer = dict[int, torch.Tensor]  # Pinned `[slots, H, W]`, by plane.


@dataclass(frozen=True, slots=True, kw_only=True)
class _PinnedPicture(Picture):
    """Its samples are in a slot of a buffer, and it has no `planes`."""

    buffer: _Buffer
    slot: int
    copying: Future[None] | None


def _copy(planes: Planes, arrays: dict[int, np.ndarray], slot: int) -> None:
    for at, array in arrays.items():
        array[slot] = on_host(planes[at])  # NumPy lets other threads run meanwhile.


class _Pinner:
    """Copies pictures into consecutive slots of pinned memory. It serves one thread."""

    def __init__(self, device: str, slots: int, copiers: Executor | None = None) -> None:
        self._device, self.slots, self._copiers = device, slots, copiers
        self._layout: tuple[VideoFormat, Sequence[int]] | None = None
        self.let_go()

    def let_go(self) -> None:
        """The buffer then lasts only as long as its pictures."""
        self._buffer: _Buffer = {}
        self._arrays: dict[int, np.ndarray] = {}
        self._filled = 0

    def __call__(self, picture: Picture, planes: Sequence[int], first_slot: int = 0) -> _PinnedPicture:
        """A new buffer is filled from `first_slot`."""
        if isinstance(picture, _PinnedPicture):
            return picture
        if not self._buffer or self._layout != (picture.format, planes):
            self._take_buffer(picture.format, planes)
            self._filled = first_slot
        copying = None
        # Only a mapped file gains from them. With a decoder, they take cores that it needs.
        if self._copiers and isinstance(picture.planes, PlanesInSeries):
            copying = self._copiers.submit(_copy, picture.planes, self._arrays, self._filled)
        else:
            _copy(picture.planes, self._arrays, self._filled)
        pinned = _PinnedPicture(
            (), picture.format, picture.colour, picture.alpha,
            buffer=self._buffer, slot=self._filled, copying=copying,
        )  # fmt: skip
        self._filled += 1
        if self._filled == self.slots:
            self.let_go()
        return pinned

    def _take_buffer(self, video: VideoFormat, planes: Sequence[int]) -> None:
        self._layout, dtype = (video, planes), sample_dtype(video)
        try:
            with torch.cuda.device(self._device):  # A new thread would start a context on the first GPU.
                self._buffer = {
                    at: torch.empty(
                        (self.slots, *video.plane_shapes[at]), dtype=dtype, device="cpu", pin_memory=True
                    )
                    for at in planes
                }
        except RuntimeError as error:
            cause = str(error).partition("\n")[0]
            raise GpuqaError(
                f"cannot pin memory for frames ({cause}); give a smaller --batch-size"
            ) from error
        self._arrays = {at: plane.numpy() for at, plane in self._buffer.items()}


class CudaStager(Stager):
    """Only the planes that are needed go to the device. The others have a shape but no data."""

    def __init__(
        self, device: str, capacity: int, planes_needed: PlanesNeeded, copiers: Executor | None
    ) -> None:
        super().__init__(device)
        self._planes_needed, self._known_planes = planes_needed, dict[tuple[str, bool], Sequence[int]]()
        self._pin, self._pin_in_reader = _Pinner(device, capacity), _Pinner(device, capacity, copiers)
        self._in_flight: deque[torch.cuda.Event] = deque()

    def _planes(self, picture: Picture) -> Sequence[int]:
        if (layout := (picture.format.chroma, picture.colour.rgb)) not in self._known_planes:
            self._known_planes[layout] = self._planes_needed(picture)
        return self._known_planes[layout]

    @property
    def prepare(self) -> Callable[[Frame], Frame] | None:
        return self._prepare

    def _prepare(self, frame: Frame) -> Frame:
        assert frame.picture is not None
        if self._is_on_device(frame.picture) or not (planes := self._planes(frame.picture)):
            return frame
        # Readers start this late. Buffers that begin where batches do take one copy for each.
        return replace(
            frame, picture=self._pin_in_reader(frame.picture, planes, frame.index % self._pin.slots)
        )

    def _is_on_device(self, picture: Picture) -> bool:
        return bool(picture.planes) and isinstance(picture.planes[0], SurfacePlane)

    def _kept(self, picture: Picture) -> Picture:
        is_ready = isinstance(picture, _PinnedPicture) or self._is_on_device(picture)
        return picture if is_ready else self._pin(picture, self._planes(picture))

    def _gather(self, pictures: Sequence[Picture]) -> Planes:
        compute = torch.cuda.current_stream(self.device)
        video = pictures[0].format
        planes = self._planes(pictures[0])
        if all(map(self._is_on_device, pictures)):
            stream = torch.cuda.default_stream(self.device)
            batch = {at: stacked([picture.planes[at] for picture in pictures]) for at in planes}
        else:  # Where the CPU takes over from NVDEC, that whole batch goes through the host.
            stream = stream_for("uploads", self.device)
            with on_stream(stream):
                batch = self._upload([self._pin(picture, planes) for picture in pictures], planes)
        compute.wait_stream(stream)
        for plane in batch.values():
            plane.record_stream(compute)  # Once freed, it must not be reused while kernels still read it.
        return tuple(
            batch[at]
            if at in batch
            else torch.empty((len(pictures), *shape), dtype=sample_dtype(video), device="meta")
            for at, shape in enumerate(video.plane_shapes)
        )

    def _upload(self, pictures: Sequence[_PinnedPicture], planes: Sequence[int]) -> dict[int, torch.Tensor]:
        video, batch, runs = pictures[0].format, {}, list(_runs(pictures))
        for picture in pictures:
            if picture.copying:
                picture.copying.result()
        for at in planes:
            shape = len(pictures), *video.plane_shapes[at]
            batch[at] = plane = torch.empty(shape, dtype=sample_dtype(video), device=self.device)
            for start, stop in runs:
                first = pictures[start]
                source = _rows(first.buffer[at], first.slot, first.slot + stop - start)
                _rows(plane, start, stop).copy_(source, non_blocking=True)
        return batch

    def clear(self) -> None:
        if self._pictures and self._planes(self._pictures[0]):
            scored = torch.cuda.Event(blocking=True)
            scored.record(torch.cuda.current_stream(self.device))
            self._in_flight.append(scored)
        super().clear()
        self._pin.let_go()
        if len(self._in_flight) > BATCHES_IN_FLIGHT:  # This bounds the memory, on both sides.
            self._in_flight.popleft().synchronize()


def _rows(tensor: torch.Tensor, start: int, stop: int) -> torch.Tensor:
    """Each call of torch lets the readers in, which costs more than the call."""
    return tensor if stop - start == tensor.shape[0] else tensor[start:stop]


def _runs(pictures: Sequence[_PinnedPicture]) -> Iterator[tuple[int, int]]:
    """The spans of pictures that lie end to end, and so take one copy."""
    start = 0
    for at, picture in enumerate(pictures):
        if picture.buffer is not pictures[start].buffer or picture.slot != pictures[start].slot + at - start:
            yield start, at
            start = at
    yield start, len(pictures)
