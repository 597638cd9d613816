"""Running a decoder ahead of its consumer, on a background thread."""

import itertools
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, Self, TypeVar

from gpuqa.video.reading.source import Video

Item = TypeVar("Item")

_STEADY_DEPTH = 20
_BURST = 8
_MAX_DEPTH = 512


def in_background(video: Video, items: Iterator[Item], head_start: int, *, costly: bool) -> Iterator[Item]:
    """Move the reading of `video` to a thread, which ends when the video closes, if there is work in it."""
    if video.threads == 1 or not (costly or video.is_compressed or video.is_pipe):
        return items
    prefetcher = Prefetcher(items, min(head_start, _MAX_DEPTH), may_block=video.is_pipe)
    video.stop_reading = prefetcher.close
    return prefetcher


def in_bursts(items: Iterator[Item], size: int) -> Iterator[Item]:
    """With no thread, this keeps the code of the decoder and of its consumer in the processor's caches."""
    burst: deque[Item] = deque()
    while True:
        try:
            burst.extend(itertools.islice(items, size))
        except Exception:  # The consumer may stop before it reaches the error.
            yield from burst
            raise
        if not burst:
            return
        while burst:
            yield burst.popleft()


class Prefetcher(Generic[Item]):
    """Iterates over `items` from now on, through a bounded queue.

    Up to `head_start` items are queued before the first is taken, which keeps the decoder busy while torch
    loads. After that the queue is short.
    """

    def __init__(self, items: Iterable[Item], head_start: int, *, may_block: bool = False) -> None:
        self._queue: deque[Item] = deque()
        self._changed = threading.Condition()
        self._depth = max(head_start, 2)
        self._may_block = may_block
        # Waking the consumer for several items at a time keeps its code in the processor's caches.
        self._burst = 1 if may_block else _BURST
        self._closed = self._finished = self._may_wait = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._produce, args=(items,), name="gpuqa-decode", daemon=True)
        self._thread.start()

    def _produce(self, items: Iterable[Item]) -> None:
        try:
            for item in items:
                with self._changed:
                    self._queue.append(item)
                    if len(self._queue) >= min(self._burst, self._depth):
                        self._changed.notify()
                    self._may_wait = True  # Before counting, or the queue could be emptied with no wake-up.
                    while len(self._queue) >= self._depth and not self._closed:
                        self._changed.wait()
                    self._may_wait = False
                    if self._closed:
                        return
        except BaseException as error:  # Raised in the consumer, after the items that came before it.
            self._error = error
        finally:
            with self._changed:
                self._finished = True
                self._changed.notify()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        if self._queue and not self._may_wait:  # Nobody needs waking, and a deque needs no lock.
            return self._queue.popleft()
        with self._changed:
            self._depth = min(self._depth, _STEADY_DEPTH)
            while not self._queue and not self._finished:
                self._changed.wait()
            if self._queue:
                if len(self._queue) <= self._depth // 2 + 1:  # Wake the producer for several items at a time.
                    self._changed.notify()
                return self._queue.popleft()
        raise self._error or StopIteration

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._queue.clear()
            self._changed.notify()
        # A read from a stalled pipe never returns. A decoder must be waited for: its file is closed next.
        self._thread.join(0.2 if self._may_block else None)
        self._queue.clear()
        self._error = None  # Its traceback holds this object, and all that the reader had in hand.
