"""Uploading frames to a GPU while it scores those before them."""

from dataclasses import dataclass

import numpy as np
import torch

from gpuqa.video.batch import sample_dtype
from gpuqa.video.devices.stager import PINNED_SLOTS, Stager
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Planes, on_host, split_planes


@dataclass
class _Slot:
    pinned: torch.Tensor  # [frames, samples of a frame]
    reusable: torch.cuda.Event
    on_device: torch.Tensor | None = None


class CudaStager(Stager):
    """Uploads through a ring of pinned buffers on a copy stream, so that copies overlap the scoring.

    With `recycle`, the device's buffers are a ring too, and a batch must not be kept after `clear`.
    """

    def __init__(self, video_format: VideoFormat, device: str, capacity: int, recycle: bool) -> None:
        super().__init__(video_format, device)
        self._recycle = recycle
        self._capacity = capacity
        self._samples = video_format.frame_bytes // video_format.dtype.itemsize
        self._dtype = sample_dtype(video_format)
        self._copy_stream = torch.cuda.Stream(device)
        self._slots: list[_Slot] = []
        self._resident: list[Planes] = []  # Pictures that NVDEC left on the device.
        self._staged = 0

    def _store(self, planes: Planes) -> None:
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
        if len(self._slots) < PINNED_SLOTS:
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
                # Once freed, it must not be reused while kernels still read it.
                buffer.record_stream(compute)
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
        self._recycle = False
        for slot in self._slots:
            slot.on_device = None
