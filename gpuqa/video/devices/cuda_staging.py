"""Uploading frames to a GPU while it scores those before them.

All buffers come from torch's caching allocators, which hand one out again only when the copies and the
kernels that use it are done.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.video.batch import sample_dtype
from gpuqa.video.devices.stager import BATCHES_IN_FLIGHT, Stager
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Frame, Picture, Planes, on_host
from gpuqa.video.reading.surface import SurfacePlane, stacked
from gpuqa.video.streams import on_stream, stream_for

_Buffer = dict[int, torch.Tensor]  # Pinned `[slots, H, W]`, by plane.


@dataclass(frozen=True, slots=True, kw_only=True)
class _PinnedPicture(Picture):
    """Its samples are in a slot of a buffer, and it has no `planes`."""

    buffer: _Buffer
    slot: int


class _Pinner:
    """Copies pictures into consecutive slots of pinned memory. It serves one thread."""

    def __init__(self, video_format: VideoFormat, device: str, slots: int, planes: Collection[int]) -> None:
        self._shapes = {at: (slots, *video_format.plane_shapes[at]) for at in planes}
        self._dtype, self._device, self.slots = sample_dtype(video_format), device, slots
        self.let_go()

    def let_go(self) -> None:
        """The buffer then lasts only as long as its pictures."""
        self._buffer: _Buffer = {}
        self._arrays: dict[int, np.ndarray] = {}
        self._filled = 0

    def __call__(self, picture: Picture, first_slot: int = 0) -> _PinnedPicture:
        """A new buffer is filled from `first_slot`."""
        if isinstance(picture, _PinnedPicture):
            return picture
        if not self._buffer:
            self._take_buffer()
            self._filled = first_slot
        pinned = _PinnedPicture((), picture.format, picture.colour, buffer=self._buffer, slot=self._filled)
        for at, array in self._arrays.items():
            array[pinned.slot] = on_host(picture.planes[at])  # NumPy lets other threads run meanwhile.
        self._filled += 1
        if self._filled == self.slots:
            self.let_go()
        return pinned

    def _take_buffer(self) -> None:
        try:
            with torch.cuda.device(self._device):  # A new thread would start a context on the first GPU.
                self._buffer = {
                    at: torch.empty(shape, dtype=self._dtype, device="cpu", pin_memory=True)
                    for at, shape in self._shapes.items()
                }
        except RuntimeError as error:
            cause = str(error).partition("\n")[0]
            raise GpuqaError(
                f"cannot pin memory for frames ({cause}); give a smaller --batch-size"
            ) from error
        self._arrays = {at: plane.numpy() for at, plane in self._buffer.items()}


class CudaStager(Stager):
    """Only `planes` go to the device. The others have a shape but no data, so reading one is an error."""

    def __init__(
        self, video_format: VideoFormat, device: str, capacity: int, planes: Collection[int]
    ) -> None:
        super().__init__(video_format, device)
        self._planes, self._dtype = sorted(planes), sample_dtype(video_format)
        self._pin, self._pin_in_reader = (_Pinner(video_format, device, capacity, planes) for _ in range(2))
        self._in_flight: deque[torch.cuda.Event] = deque()

    @property
    def prepare(self) -> Callable[[Frame], Frame] | None:
        return self._prepare if self._planes else None

    def _prepare(self, frame: Frame) -> Frame:
        assert frame.picture is not None
        if self._is_on_device(frame.picture):
            return frame
        # Readers start this late. Buffers that begin where batches do take one copy for each.
        return replace(frame, picture=self._pin_in_reader(frame.picture, frame.index % self._pin.slots))

    def _is_on_device(self, picture: Picture) -> bool:
        return bool(picture.planes) and all(
            isinstance(picture.planes[at], SurfacePlane) for at in self._planes
        )

    def _kept(self, picture: Picture) -> Picture:
        is_ready = isinstance(picture, _PinnedPicture) or self._is_on_device(picture)
        return picture if is_ready else self._pin(picture)

    def _gather(self, pictures: Sequence[Picture]) -> Planes:
        compute = torch.cuda.current_stream(self.device)
        if self._planes and all(map(self._is_on_device, pictures)):
            stream = torch.cuda.default_stream(self.device)
            batch = {at: stacked([picture.planes[at] for picture in pictures]) for at in self._planes}
        else:  # Where the CPU takes over from NVDEC, that whole batch goes through the host.
            stream = stream_for("uploads", self.device)
            with on_stream(stream):
                batch = self._upload([*map(self._pin, pictures)])
        compute.wait_stream(stream)
        for plane in batch.values():
            plane.record_stream(compute)  # Once freed, it must not be reused while kernels still read it.
        return tuple(
            batch[at]
            if at in batch
            else torch.empty((len(pictures), *shape), dtype=self._dtype, device="meta")
            for at, shape in enumerate(self.format.plane_shapes)
        )

    def _upload(self, pictures: Sequence[_PinnedPicture]) -> dict[int, torch.Tensor]:
        shapes, batch, runs = self.format.plane_shapes, {}, list(_runs(pictures))
        for at in self._planes:
            batch[at] = plane = torch.empty(
                (len(pictures), *shapes[at]), dtype=self._dtype, device=self.device
            )
            for start, stop in runs:
                first = pictures[start]
                source = _rows(first.buffer[at], first.slot, first.slot + stop - start)
                _rows(plane, start, stop).copy_(source, non_blocking=True)
        return batch

    def clear(self) -> None:
        if self._pictures and self._planes:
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
