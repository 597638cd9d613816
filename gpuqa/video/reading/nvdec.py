"""Decoding on an NVIDIA GPU, with the frames left on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import av
import torch
from av.codec.hwaccel import HWAccel, hwdevices_available
from av.video.reformatter import ColorRange

from gpuqa.core.errors import GpuqaError
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Picture

# The surfaces that PyAV can export. Their chroma is interleaved, and deep samples sit in the high bits.
_SURFACES = ("nv12", "p010le", "p016le")


@dataclass(frozen=True)
class Nvdec:
    device: torch.device

    def __post_init__(self) -> None:
        if self.device.type != "cuda" or torch.version.hip:
            raise GpuqaError(f"--nvdec needs an NVIDIA GPU, but the device is {self.device}; leave it out")
        if "cuda" not in hwdevices_available():
            raise GpuqaError(
                "this build of PyAV has no NVDEC; install its wheel with pip, or leave out --nvdec"
            )

    @contextmanager
    def opening(self) -> Iterator[HWAccel]:
        """Settings for a decoder that is opened within the block."""
        # FFmpeg refuses the primary context once torch has started it with other flags, so it borrows the
        # context that is current. Synchronising makes torch's current on this thread.
        with torch.cuda.device(self.device):
            torch.cuda.synchronize(self.device)
            yield HWAccel(
                "cuda",
                device=str(self.device.index),
                allow_software_fallback=True,
                options={"primary_ctx": "0", "current_ctx": "1"},
                is_hw_owned=True,
            )

    def picture(self, frame: av.VideoFrame, first: Picture) -> Picture:
        """Planar copies of a decoded surface, which the decoder may then reuse."""
        bits = first.format.bits
        surface = frame.sw_format.name if frame.sw_format else "unknown"
        if (
            surface not in _SURFACES
            or frame.width % 2
            or frame.height % 2
            or (surface == "nv12") != (bits == 8)
        ):
            raise GpuqaError(f"NVDEC gives {frame.width}x{frame.height} {surface} frames; leave out --nvdec")
        # FFmpeg fills the surface on the default stream, so copying on that stream is in order.
        stream = torch.cuda.default_stream(self.device)
        with torch.cuda.device(self.device), torch.cuda.stream(stream):
            # The capsule, not the plane: torch would pass a stream, which PyAV rejects.
            luma, chroma = (torch.from_dlpack(plane.__dlpack__()) for plane in frame.planes[:2])
            planes = tuple(_low_bits(plane, bits) for plane in (luma, chroma[..., 0], chroma[..., 1]))
        stream.record_event(torch.cuda.Event(blocking=True)).synchronize()
        full_range = frame.color_range == ColorRange.JPEG
        return Picture(planes, VideoFormat(frame.width, frame.height, "420", bits, full_range), first.colour)


def _low_bits(plane: torch.Tensor, bits: int) -> torch.Tensor:
    if bits in (8, 16):
        return plane.clone(memory_format=torch.contiguous_format)
    # torch cannot shift uint16, and shifting int16 drags the sign along.
    return ((plane.view(torch.int16) >> 16 - bits) & (1 << bits) - 1).contiguous().view(torch.uint16)
