"""Decoding on an NVIDIA GPU, with the frames left on it."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import av
import torch
from av.codec.hwaccel import HWAccel, hwdevices_available
from av.video.plane import VideoPlane

from gpuqa.core import GpuqaError
from gpuqa.video.colour import Colour
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Picture
from gpuqa.video.reading.decoder import NOT_OFFERED, NotForNvdec
from gpuqa.video.reading.surface import SurfacePlane
from gpuqa.video.streams import on_stream, stream_for

# By depth, the surfaces whose chroma is interleaved. PyAV 18 calls the 12-bit one p016le.
_SURFACES = {8: ("nv12",), 10: ("p010le", "p016le"), 12: ("p012le", "p016le")}


def why_no_nvdec() -> str | None:
    """Without the driver's decoding library, FFmpeg acts as if NVDEC lacked the codec."""
    library = "nvcuvid.dll" if sys.platform == "win32" else "libnvcuvid.so.1"
    try:
        ctypes.CDLL(library)
    except OSError:
        return (
            f"the NVIDIA driver's {library} cannot be loaded; install it, or in a container set "
            "NVIDIA_DRIVER_CAPABILITIES=compute,utility,video"
        )
    return None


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
    def alone_on_its_stream(self) -> Iterator[None]:
        """PyAV decodes on the default stream, so this thread's work moves to another for the block."""
        before, scoring = torch.cuda.current_stream(self.device), stream_for("scoring", str(self.device))
        scoring.wait_stream(before)
        try:
            with on_stream(scoring):
                yield
        finally:
            before.wait_stream(scoring)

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


class Surfaces:
    """The frames of one stream from NVDEC. It raises `NotForNvdec` where the CPU has to decode them."""

    def __init__(self, stored: VideoFormat, colour: Colour, device: torch.device) -> None:
        """The format and the colour are those of the first frame that the CPU decoded."""
        if stored.chroma != "420" or colour.rgb or stored.width % 2 or stored.height % 2:
            raise NotForNvdec(
                f"is {'RGB' if colour.rgb else stored}, and only 4:2:0 of even size can stay on the GPU"
            )
        self._stored, self._colour, self._device = stored, colour, device
        self._layout: tuple[object, ...] = ()

    def check(self, frame: av.VideoFrame, shown_size: tuple[int, int]) -> None:
        """Call for each frame in turn. FFmpeg falls back to software without a word, and on one thread."""
        if frame.format.name != "cuda" or frame.sw_format is None:
            raise NotForNvdec(NOT_OFFERED)
        surface, stored = frame.sw_format.name, self._stored
        layout = surface, frame.width, frame.height, frame.color_range, shown_size
        self._layout = self._layout or layout
        if layout != self._layout:
            raise NotForNvdec("changes its format in mid-stream")
        margins = frame.width - stored.width, frame.height - stored.height
        if surface not in _SURFACES.get(stored.bits, ()) or any(side < 0 or side % 2 for side in margins):
            raise NotForNvdec(f"comes from NVDEC as {frame.width}x{frame.height} {surface}")
        if frame.is_corrupt:
            raise NotForNvdec("may be damaged")

    def picture(self, frame: av.VideoFrame) -> Picture:
        """Views of the surface, which they keep from being reused."""
        stored = self._stored
        luma, chroma = (
            torch.as_tensor(_DeviceArray(plane, shape, stored.dtype.itemsize), device=self._device)
            for plane, shape in (
                (frame.planes[0], (frame.height, frame.width)),
                (frame.planes[1], (frame.height // 2, frame.width)),
            )
        )
        # FFmpeg crops a surface only at the right and the bottom.
        top, left = frame.height - stored.height, frame.width - stored.width
        views = luma[top:, left:], chroma[top // 2 :, left::2], chroma[top // 2 :, left + 1 :: 2]
        return Picture(tuple(SurfacePlane(view, stored.bits) for view in views), stored, self._colour)


class _DeviceArray:
    """Shows torch a surface's plane by its address, since PyAV 19.1 cannot export one through DLPack."""

    def __init__(self, plane: VideoPlane, shape: tuple[int, int], sample_bytes: int) -> None:
        self._plane = plane  # The tensor keeps this object, and so the surface.
        self.__cuda_array_interface__ = {
            "version": 2,
            "data": (plane.buffer_ptr, False),
            "shape": shape,
            "strides": (plane.line_size, sample_bytes),
            "typestr": "|u1" if sample_bytes == 1 else "<i2",
        }
