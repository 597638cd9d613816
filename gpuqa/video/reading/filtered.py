"""A video seen through a chain of FFmpeg's filters."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from gpuqa.core import GpuqaError, about
from gpuqa.video.conversion.av_frames import Unpacker, losses, set_tags, to_av_frame
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import parse_filters, parse_rate
from gpuqa.video.picture import Frame
from gpuqa.video.reading.graphs import filter_graph, pulled
from gpuqa.video.reading.source import Video, Wanted
from gpuqa.video.reading.timing import shown_for

_TICKS = 1200  # For each frame at the nominal rate.
_RATE_SAMPLE_FRAMES = 6
_FIELDS = {"progressive": "prog", "tt": "tff", "bb": "bff"}


class FilteredVideo(Video):
    """The filters may change the size, the format, and the number and times of the frames."""

    def __init__(self, source: Video, chain: str) -> None:
        super().__init__(source.path, allow_damaged=False)
        self._source, self._chain, self.notes = source, chain, source.notes
        self.codec, self.is_pipe, self.is_compressed = source.codec, source.is_pipe, source.is_compressed
        self.is_still, self.image_files = source.is_still, source.image_files
        self.note("filtered", "filtered by {chain}", chain=chain)
        self._given = self._taken = 0
        self._first_times: list[float] = []
        self._origins: list[int | None] = []  # The source's frame from which each of ours came.
        self._frames = self._filtered()
        self._first = list(itertools.islice(self._frames, _RATE_SAMPLE_FRAMES))
        if not self._first or not self._first[0].picture:
            raise GpuqaError(f"{self.path}: no frame comes out of the filters {chain}; change them")
        self.first_picture, self.stated_fps = self._first[0].picture, source.stated_fps
        if (self.colour.transfer, self.colour.primaries) == (source.colour.transfer, source.colour.primaries):
            self.metadata = source.metadata
        if (self.format.width, self.format.height) == (source.format.width, source.format.height):
            self.pixel_aspect = source.pixel_aspect
        times = [frame.seconds for frame in self._first]
        if times[-1] > 0 and not np.allclose(times, np.resize(self._first_times, len(times)), atol=1e-3):
            rate = (len(times) - 1) / times[-1]
            # Uneven steps carry the container's rounding, and then a simple ratio is nearer the truth.
            simple = source.fps * Fraction(rate / source.fps).limit_denominator(5)
            is_rounded = np.ptp(np.diff(times)) > 1e-5 and abs(simple / rate - 1) < 0.02
            self.stated_fps = simple if is_rounded else parse_rate(round(rate, 3))

    @property
    def decoded_on(self) -> str:
        return self._source.decoded_on

    def _through_the_graph(self, stack: ExitStack) -> Iterator[av.VideoFrame]:
        source, graph = self._source, None
        tick = 1 / (source.fps * _TICKS)
        for decoded in stack.enter_context(closing(source.frames())):
            assert decoded.picture
            if graph and decoded.picture.format != source.format:
                raise GpuqaError(
                    f"{self.path}: changes format at frame {decoded.index}; filter each part by itself"
                )
            frame = to_av_frame(decoded.picture)
            set_tags(frame, replace(source.colour, matrix=0) if source.colour.rgb else source.colour)
            frame.pts, frame.duration = round(decoded.seconds / tick), round(decoded.duration / tick)
            frame.time_base, frame.opaque, self._given = tick, decoded.index, self._given + 1
            self._first_times += [decoded.seconds][: _RATE_SAMPLE_FRAMES - len(self._first_times)]
            if graph is None:
                fields, aspect = ("setfield", _FIELDS[source.colour.field_order]), source.pixel_aspect or 1
                stream = {"frame_rate": source.fps, "pixel_aspect": aspect}
                graph = stack.enter_context(
                    filter_graph(frame, fields, *parse_filters(self._chain), threads=source.threads, **stream)
                )
            graph.push(frame)
            yield from pulled(graph)
        if graph:
            graph.push(None)
            yield from pulled(graph)

    def _filtered(self) -> Generator[Frame, None, None]:
        order, unpack, origin = self._source.colour.field_order, None, 0.0
        stack = ExitStack()
        try:
            for index, frame in enumerate(self._through_the_graph(stack)):
                if unpack is None:
                    fields = (
                        "progressive" if not frame.interlaced_frame else order.replace("progressive", "tt")
                    )
                    unpack, origin = Unpacker(fields), frame.time or 0.0
                    self.notes += [note.about(self.path) for note in losses(frame.format)]
                duration = float(frame.duration * (frame.time_base or Fraction(0)))
                self._taken = index + 1
                self._origins.append(frame.opaque if isinstance(frame.opaque, int) else None)
                with about(self.path):
                    picture = unpack(frame)
                yield Frame(index, (frame.time or 0.0) - origin, duration, picture)
        except av.EOFError:  # The end, or a filter such as trim wants no more.
            pass
        except av.FFmpegError as error:
            raise GpuqaError(
                f"{self.path}: FFmpeg refuses the filters {self._chain} ({error.strerror}); check their "
                "options, and that each takes one video and gives one"
            ) from None
        finally:
            stack.close()

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval, first, self._first = float(1 / self.fps), self._first, []
        for frame in itertools.chain(first, self._frames):
            picture = frame.picture if not wanted or wanted(frame.index) else None
            yield Frame(frame.index, frame.seconds, shown_for(frame.duration, interval), picture)

    @property
    def stored_format(self) -> VideoFormat:
        return self._source.format

    @property
    def frame_types(self) -> str:
        is_one_for_one = self.fps == self._source.fps and self._given == self._taken
        return self._source.frame_types if is_one_for_one else ""

    @property
    def packet_bytes(self) -> int | None:
        return self._source.packet_bytes

    @property
    def bitrate_kbps(self) -> float:
        return self._source.bitrate_kbps

    def bitrate_between(self, first: int, stop: int) -> float:
        """Of the source's frames from which these came."""
        origins = [origin for origin in self._origins[max(first, 0) : stop] if origin is not None]
        if not origins:
            return self.bitrate_kbps
        # A filter that thins the frames out has used those that follow the last one too.
        step = math.ceil((max(origins) - min(origins)) / max(len(origins) - 1, 1)) or 1
        return self._source.bitrate_between(min(origins), max(origins) + step)

    @property
    def has_transparency(self) -> bool:
        return self._source.has_transparency

    def check_unchanged(self) -> None:
        self._source.check_unchanged()

    def _release(self) -> None:
        self._frames.close()
        self._source.close()
