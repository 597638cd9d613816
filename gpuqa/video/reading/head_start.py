"""Decoding while the rest of gpuqa is still being imported, which leaves all cores but one idle.

Nothing imported here may need NumPy, whose import is a good part of that time.
"""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gpuqa.core import GpuqaError
from gpuqa.video.reading.changes import FileWatch

if TYPE_CHECKING:
    import av

    from gpuqa.video.reading.decoder import Decoder

_SUFFIXES = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".ivf", ".ts", ".mxf", ".264", ".h264", ".265", ".hevc")
_MOST_FRAMES, _MOST_BYTES = 128, 80 << 20

Begun = tuple["Decoder", Iterator["av.VideoFrame"]]
_waiting: dict[str, "_HeadStart"] = {}


@contextmanager
def head_start(paths: Sequence[str], threads: int | None, frames: int | None) -> Iterator[None]:
    """Begin to decode those that look like video, with no options. `take` hands each one over."""
    try:
        if videos := set(filter(_looks_like_video, paths)):
            from gpuqa.video.reading.decoder_threads import decoder_threads, likely_decoders

            threads = threads or decoder_threads(likely_decoders(paths), frames)
            for path in videos:
                _waiting[path] = _HeadStart(path, threads, frames or _MOST_FRAMES, _MOST_BYTES // len(videos))
        yield
    finally:
        for path in list(_waiting):
            take(path, threads=None)


def take(path: str, threads: int | None) -> Begun | None:
    """The decoder and all its frames, if one was begun on that many threads and has met no trouble."""
    early = _waiting.pop(path, None)
    begun = early.stop() if early else None
    if early and begun and (early.threads != threads or early.watch.changed):
        begun[0].close()
        return None
    return begun


def _looks_like_video(path: str) -> bool:
    return Path(path).suffix.lower() in _SUFFIXES and Path(path).is_file()


def _give_up(damage: str) -> None:
    raise GpuqaError(damage)


class _HeadStart:
    def __init__(self, path: str, threads: int, most_frames: int, most_bytes: int) -> None:
        from gpuqa.video.reading.decoder import Decoder  # Here, so that only one thread imports.

        self.threads, self.watch = threads, FileWatch([path])
        self._begun: Begun | None = None
        self._is_wanted = False
        given = Decoder, path, min(most_frames, _MOST_FRAMES), most_bytes
        self._thread = threading.Thread(target=self._decode, args=given, name="gpuqa-head-start", daemon=True)
        self._thread.start()

    def _decode(self, make: type["Decoder"], path: str, most_frames: int, most_bytes: int) -> None:
        decoder, ready = None, deque["av.VideoFrame"]()
        try:
            decoder = make(path, _give_up, threads=self.threads)
            frames = decoder.frames()
            for frame in frames:
                ready.append(frame)
                most_bytes -= sum(plane.buffer_size for plane in frame.planes)
                if self._is_wanted or len(ready) >= most_frames or most_bytes <= 0:
                    break
            self._begun = decoder, _joined(ready, frames)
        except Exception:  # The file is then opened afresh, which meets the same error and reports it.
            if decoder:
                decoder.close()

    def stop(self) -> Begun | None:
        self._is_wanted = True
        self._thread.join()
        return self._begun


def _joined(ready: deque["av.VideoFrame"], rest: Iterator["av.VideoFrame"]) -> Iterator["av.VideoFrame"]:
    while ready:
        yield ready.popleft()
    yield from rest
