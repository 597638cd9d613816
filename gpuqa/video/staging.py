"""Gathering pictures into batches on a device."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch

from gpuqa.video.batch import FrameBatch, sample_dtype
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Planes, on_host, split_planes

# On the CPU a batch only has to hide Python's overhead; a frame that fills one alone is not copied.
_CPU_BATCH_PIXELS = 1 << 20
_GPU_BATCH_PIXELS = 16 * 1920 * 1080
_MAX_BATCH_FRAMES = 256
_PINNED_SLOTS = 3
_PINNED_BYTES = 1 << 30  # torch rounds each buffer up to a power of two, so it can take twice this.
# The torch backend's float maps take about this many times a frame's own bytes.
_WORKING_SET = 64


def default_batch_size(video_format: VideoFormat, device: torch.device | str, inputs: int = 2) -> int:
    """Frames in a batch: by pixel count, and on CUDA within the free memory."""
    device = torch.device(device)
    pixels = _CPU_BATCH_PIXELS if device.type == "cpu" else _GPU_BATCH_PIXELS
    frames = min(pixels // (video_format.width * video_format.height), _MAX_BATCH_FRAMES)
    if device.type == "cuda":
        in_flight = video_format.frame_bytes * inputs * _PINNED_SLOTS
        free, _ = torch.cuda.mem_get_info(device)
        frames = min(
            frames, _PINNED_BYTES // in_flight, free // (in_flight + _WORKING_SET * video_format.frame_bytes)
        )
    return max(frames, 1)


class Stager(ABC):
    """Takes pictures one at a time, and hands out any run of them as a batch until it is cleared."""

    def __init__(self, video_format: VideoFormat, device: torch.device) -> None:
        self.format = video_format
        self.device = device
        self._latest: tuple[int, int, FrameBatch] | None = None

    @abstractmethod
    def add(self, planes: Planes) -> None: ...

    @abstractmethod
    def _gather(self, start: int, stop: int) -> tuple[torch.Tensor, ...]: ...

    def batch(self, start: int, stop: int) -> FrameBatch:
        """Asking again for the same run gives the same batch, so the reference is uploaded once for all."""
        if self._latest is None or self._latest[:2] != (start, stop):
            self._latest = None  # Free it first.
            self._latest = start, stop, FrameBatch(self._gather(start, stop), self.format)
        return self._latest[2]

    def clear(self) -> None:
        """Call once all work on the batches has been queued."""
        self._latest = None

    def release_device_memory(self) -> None:
        self._latest = None


class PlainStager(Stager):
    def __init__(self, video_format: VideoFormat, device: torch.device) -> None:
        super().__init__(video_format, device)
        self._pictures: list[Planes] = []

    def add(self, planes: Planes) -> None:
        self._pictures.append(planes)

    def _gather(self, start: int, stop: int) -> tuple[torch.Tensor, ...]:
        by_plane = zip(*self._pictures[start:stop], strict=True)
        arrays = (planes[0][None] if len(planes) == 1 else np.stack(planes) for planes in by_plane)
        return tuple(torch.from_numpy(array).to(self.device) for array in arrays)

    def clear(self) -> None:
        super().clear()
        self._pictures = []


@dataclass
class _Slot:
    pinned: torch.Tensor  # [frames, samples of a frame]
    reusable: torch.cuda.Event
    on_device: torch.Tensor | None = None


class CudaStager(Stager):
    """Uploads through a ring of pinned buffers on a copy stream, so that copies overlap the scoring.

    With `recycle`, the device's buffers are a ring too, and a batch must not be kept after `clear`.
    """

    def __init__(self, video_format: VideoFormat, device: torch.device, capacity: int, recycle: bool) -> None:
        super().__init__(video_format, device)
        self._recycle = recycle
        self._capacity = capacity
        self._samples = video_format.frame_bytes // video_format.dtype.itemsize
        self._dtype = sample_dtype(video_format)
        self._copy_stream = torch.cuda.Stream(device)
        self._slots: list[_Slot] = []
        self._resident: list[Planes] = []  # Pictures that NVDEC left on the device.
        self._staged = 0

    def add(self, planes: Planes) -> None:
        if not self._staged and not any(isinstance(plane, np.ndarray) for plane in planes):
            self._resident.append(planes)
            return
        # A decoder that falls back to software mid-batch: the whole batch goes through the host.
        resident, self._resident = self._resident, []
        for picture in (*resident, planes):
            if not self._staged:
                self._take_next_slot()
            targets = split_planes(self._slots[-1].pinned[self._staged], self.format)
            for target, plane in zip(targets, picture, strict=True):
                target.copy_(torch.from_numpy(on_host(plane)))
            self._staged += 1

    def _take_next_slot(self) -> None:
        if len(self._slots) < _PINNED_SLOTS:
            pinned = torch.empty(
                (self._capacity, self._samples), dtype=self._dtype, device="cpu", pin_memory=True
            )
            self._slots.append(_Slot(pinned, torch.cuda.Event(blocking=True)))
            return
        slot = self._slots.pop(0)
        slot.reusable.synchronize()  # Waits only when the GPU is a whole ring behind.
        self._slots.append(slot)

    def _gather(self, start: int, stop: int) -> tuple[torch.Tensor, ...]:
        compute = torch.cuda.current_stream(self.device)
        if self._resident:
            return self._stack_resident(start, stop, compute)
        slot = self._slots[-1]
        with torch.cuda.stream(self._copy_stream):
            buffer = slot.on_device
            if buffer is None:
                frames = self._capacity if self._recycle else stop - start
                buffer = torch.empty((frames, self._samples), dtype=self._dtype, device=self.device)
                buffer.record_stream(
                    compute
                )  # Once freed, it must not be reused while kernels still read it.
                slot.on_device = buffer if self._recycle else None
            uploaded = buffer[start:stop] if self._recycle else buffer
            uploaded.copy_(slot.pinned[start:stop], non_blocking=True)
        compute.wait_stream(self._copy_stream)
        # Here it follows the copy and all earlier scoring, which bounds the batches in flight.
        slot.reusable.record(compute)
        return split_planes(uploaded, self.format)

    def _stack_resident(self, start: int, stop: int, compute: torch.cuda.Stream) -> tuple[torch.Tensor, ...]:
        batch = torch.empty((stop - start, self._samples), dtype=self._dtype, device=self.device)
        targets = split_planes(batch, self.format)
        for position, picture in enumerate(self._resident[start:stop]):
            for target, plane in zip(targets, picture, strict=True):
                target[position].copy_(plane)
                plane.record_stream(compute)
        return targets

    def clear(self) -> None:
        super().clear()
        if self._recycle and self._staged:  # The slot is busy until the kernels have read its device buffer.
            self._slots[-1].reusable.record(torch.cuda.current_stream(self.device))
        self._resident = []
        self._staged = 0

    def release_device_memory(self) -> None:
        super().release_device_memory()
        self._recycle = False
        for slot in self._slots:
            slot.on_device = None


def single_frame(planes: Planes, video_format: VideoFormat) -> FrameBatch:
    return FrameBatch(tuple(torch.from_numpy(on_host(plane)[None]) for plane in planes), video_format)


def make_stager(
    video_format: VideoFormat, device: torch.device, capacity: int, recycle: bool = False
) -> Stager:
    if device.type == "cuda":
        return CudaStager(video_format, device, capacity, recycle)
    return PlainStager(video_format, device)
