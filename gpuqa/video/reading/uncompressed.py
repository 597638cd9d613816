"""Y4M and planar raw video: mapped from a file with no copy, or read from a pipe."""

import itertools
import mmap
import os
from collections.abc import Generator, Sequence
from fractions import Fraction
from io import RawIOBase

import numpy as np

from gpuqa.core import GpuqaError, Message, about
from gpuqa.video import y4m
from gpuqa.video.colour import UNTAGGED
from gpuqa.video.format import VideoFormat, planar_format
from gpuqa.video.picture import Alpha, Frame, Picture, Planes, PlanesInSeries, split_planes
from gpuqa.video.reading.mapping import map_window, survive_truncation
from gpuqa.video.reading.raw_depth import depth_remark
from gpuqa.video.reading.raw_names import V_BEFORE_U, RawLayout
from gpuqa.video.reading.source import Video, Wanted
from gpuqa.video.reading.stretches import Stretch

# Mapped pages count as memory in use, so the file is mapped a window at a time.
_WINDOW_BYTES = 20 << 20
_WINDOWS_BETWEEN_LOOKS = 16


def mappable_format(layout: RawLayout) -> VideoFormat | None:
    return planar_format(V_BEFORE_U.get(layout.pix_fmt, layout.pix_fmt), layout.width, layout.height)


class UncompressedVideo(Video):
    """Frames of one size, end to end. With no `layout`, `file` is Y4M and its magic word has been read."""

    def __init__(
        self,
        path: str,
        file: RawIOBase,
        layout: RawLayout | None,
        fps: Fraction | None,
        *,
        allow_damaged: bool,
    ) -> None:
        super().__init__(path, allow_damaged=allow_damaged, files=[] if self.is_pipe else [path])
        self._file, self._colour, self.gives_alpha = file, UNTAGGED, False
        self._is_y4m, self._is_guessed = layout is None, layout is not None and layout.is_guessed
        self._v_before_u = layout is not None and layout.pix_fmt in V_BEFORE_U
        if layout is None:
            self._read_header(fps)
        else:
            video_format = mappable_format(layout)
            assert video_format is not None
            self._format, self._frame_bytes = video_format, video_format.frame_bytes
            self.stated_fps = layout.fps

    def _read_header(self, fps: Fraction | None) -> None:
        with about(self.path):
            header = y4m.parse_header(y4m.MAGIC + self._file.readline(y4m.MAX_LINE_BYTES))
        self._format, self._frame_bytes = header.format, header.format.frame_bytes
        self.stated_fps, self.pixel_aspect = header.fps or fps, header.pixel_aspect
        self._colour, self.gives_alpha = header.colour, header.has_alpha
        if header.has_alpha:
            self._frame_bytes += header.format.width * header.format.height

    def _alpha_of(self, frame: np.ndarray) -> Alpha | None:
        if (samples := frame[self._format.frame_bytes :]).min() == 255:
            return None
        self.found_transparency()
        return Alpha(samples.reshape(self._format.plane_shapes[0]), 255)

    def _planes(self, data: np.ndarray) -> Planes:
        planes = split_planes(data.view(self._format.dtype), self._format)
        return (planes[0], planes[2], planes[1]) if self._v_before_u else planes

    def _set_first_picture(self, picture: Picture | None) -> None:
        if picture is None:
            raise GpuqaError(
                f"{self.path}: holds no whole frame of {self._format}; check the file and its size"
            )
        self.first_picture = picture
        if (highest := max(int(plane.max()) for plane in picture.planes)) > self._format.peak:
            remedy = "write the file again" if self._is_y4m else "give its real format with --pix-fmt"
            refusal = "holds the sample value {sample}, too large for {bits} bits; " + remedy
            raise self.refusal("above_peak", refusal, sample=highest, bits=self._format.bits)
        if doubt := depth_remark(picture):
            if self._is_guessed:
                raise self.refusal("wrong_raw_format", "{doubt}; give its format with --pix-fmt", doubt=doubt)
            self.note("doubtful_depth", "{doubt}" if self._is_y4m else "{doubt} (see --pix-fmt)", doubt=doubt)

    def _check_marker(self, marker: bytes, index: int) -> None:
        if not (marker.startswith(b"FRAME") and marker.endswith(b"\n")):
            self.check_unchanged()
            raise GpuqaError(
                f"{self.path}: frame {index} does not begin with FRAME, so the file is damaged or its header "
                "is wrong; write it again"
            )

    def _report_partial_frame(self, index: int) -> None:
        cause = "is cut off within frame {frame}" + ", or is not {video} (see --size and --pix-fmt)" * (
            not self._is_y4m
        )
        self.report_damage(Message("damaged", None, cause, frame=index, video=self._format))

    def _release(self) -> None:
        self._file.close()


class MappedVideo(UncompressedVideo):
    def __init__(
        self,
        path: str,
        file: RawIOBase,
        layout: RawLayout | None,
        fps: Fraction | None,
        *,
        allow_damaged: bool,
    ) -> None:
        super().__init__(path, file, layout, fps, allow_damaged=allow_damaged)
        self._file_bytes = os.fstat(file.fileno()).st_size
        self._mapped = range(0)
        survive_truncation()
        self._offsets = self._find_frames(file.tell() if self._is_y4m else 0)
        self.expected_frames = len(self._offsets)
        self._set_first_picture(self._load(0) if self._offsets else None)

    def _find_frames(self, start: int) -> Sequence[int]:
        marker_bytes = len(y4m.FRAME_MARKER) if self._is_y4m else 0
        stride = marker_bytes + self._frame_bytes
        count, left_over = divmod(self._file_bytes - start, stride)
        self._plain_markers = self._is_y4m and not left_over
        if left_over and self._is_y4m:
            return self._walk_markers(start)
        if left_over:
            self._report_partial_frame(count)
        return range(start + marker_bytes, start + count * stride, stride)

    def _walk_markers(self, position: int) -> list[int]:
        """Markers may carry parameters, and then differ in length."""
        offsets: list[int] = []
        while position < self._file_bytes:
            self._file.seek(position)
            marker = b"".join(self._file.read(y4m.MAX_LINE_BYTES).partition(b"\n")[:2])
            if position + len(marker) + self._frame_bytes > self._file_bytes:
                self._report_partial_frame(len(offsets))
                break
            self._check_marker(marker, len(offsets))
            offsets.append(position + len(marker))
            position = offsets[-1] + self._frame_bytes
        return offsets

    def _load(self, index: int) -> Picture:
        if index not in self._mapped:
            self._map_window(index)
        at = index - self._mapped.start
        if self._plain_markers:
            self._check_marker(self._markers[at].tobytes(), index)
        alpha = self._alpha_of(self._rows[at]) if self.gives_alpha else None
        return Picture(PlanesInSeries.of(self._series, at), self._format, self._colour, alpha)

    def _map_window(self, first: int) -> None:
        marker_bytes = len(y4m.FRAME_MARKER) if self._plain_markers else 0
        start, stride = self._offsets[first] - marker_bytes, marker_bytes + self._frame_bytes
        is_even = isinstance(self._offsets, range)
        count = min(max(_WINDOW_BYTES // stride, 1), len(self._offsets) - first) if is_even else 1
        before = start % mmap.ALLOCATIONGRANULARITY
        try:
            window = map_window(self._file.fileno(), start - before, before + count * stride, self._watch)
        except ValueError:  # A file that has shrunk cannot be mapped.
            self.check_unchanged()
            raise
        if first // count % _WINDOWS_BETWEEN_LOOKS == 1:  # So that a change ends a long job early.
            self.check_unchanged()
        rows = np.frombuffer(window, np.uint8, offset=before).reshape(count, stride)
        self._mapped = range(first, first + count)
        self._markers, self._rows = rows[:, :marker_bytes], rows[:, marker_bytes:]
        self._series = self._planes(self._rows)

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        return self.frames_in(Stretch(range(len(self._offsets))), wanted)

    @property
    def why_unsplittable(self) -> None:
        return None

    def frames_in(self, stretch: Stretch, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval = float(1 / self.fps)
        for index in range(stretch.frames.start, min(stretch.frames.stop, len(self._offsets))):
            yield Frame(
                index, index * interval, interval, self._load(index) if not wanted or wanted(index) else None
            )
        self.check_unchanged()


class PipedVideo(UncompressedVideo):
    is_pipe = True

    def __init__(
        self,
        path: str,
        file: RawIOBase,
        layout: RawLayout | None,
        fps: Fraction | None,
        *,
        allow_damaged: bool,
        already_read: bytes,
    ) -> None:
        super().__init__(path, file, layout, fps, allow_damaged=allow_damaged)
        self._unread = b"" if self._is_y4m else already_read
        self._set_first_picture(self._read(0))

    def _read(self, index: int) -> Picture | None:
        marker = self._file.readline(y4m.MAX_LINE_BYTES) if self._is_y4m else b""
        data = np.empty(self._frame_bytes, np.uint8)
        filled = min(len(self._unread), len(data))
        data[:filled], self._unread = list(self._unread[:filled]), self._unread[filled:]
        while filled < len(data) and (count := self._file.readinto(data.data[filled:])):
            filled += count
        if filled < len(data):
            if filled or marker:
                self._report_partial_frame(index)
            return None
        if self._is_y4m:
            self._check_marker(marker, index)
        alpha = self._alpha_of(data) if self.gives_alpha else None
        return Picture(self._planes(data), self._format, self._colour, alpha)

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval = float(1 / self.fps)
        for index in itertools.count():
            picture = self._read(index) if index else self.first_picture
            if picture is None:
                return
            yield Frame(index, index * interval, interval, picture if not wanted or wanted(index) else None)
