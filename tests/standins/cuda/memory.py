"""torch's caching allocators, without the splitting of blocks."""

import weakref
from collections import defaultdict
from dataclasses import dataclass, field

import torch

_GRAIN = 512


@dataclass(eq=False)
class Block:
    size: int
    stream: object  # Only work on this stream gets the block again. None for pinned memory.
    users: set = field(default_factory=set)  # Other streams, which have to be done with it first.


def block_of(tensor):
    return getattr(tensor.untyped_storage(), "block", None)


class Allocator:
    def __init__(self, timeline, total):
        self.total, self.taken_by_others = total, 0
        self.reserved = self.allocated = self.times_full = 0
        self._timeline, self._cached, self._still_used = timeline, defaultdict(list), []

    @property
    def free(self):
        return max(self.total - self.taken_by_others - self.reserved, 0)

    def adopt(self, tensor, stream):
        """Count a new tensor's storage as a block of this memory, until it is dropped."""
        storage = tensor.untyped_storage()
        size = -(-storage.nbytes() // _GRAIN) * _GRAIN
        with self._timeline.lock:
            self._collect()
            cached = self._cached[stream, size]
            storage.block = cached.pop() if cached else self._reserve(size, stream)
            self.allocated += size
        weakref.finalize(storage, self._release, storage.block)

    def empty_cache(self):
        with self._timeline.lock:
            for event in [event for _, events in self._still_used for event in events]:
                event.synchronize()
            self._collect()
            self.reserved -= sum(block.size for blocks in self._cached.values() for block in blocks)
            self._cached.clear()

    def _reserve(self, size, stream):
        if size > self.free:
            self.empty_cache()
        if size > self.free:
            self.times_full += 1
            raise torch.OutOfMemoryError(f"CUDA out of memory. Tried to allocate {size} bytes")
        self.reserved += size
        return Block(size, stream)

    def _release(self, block):
        with self._timeline.lock:
            self.allocated -= block.size
            self._still_used.append((block, [stream.record_event() for stream in block.users]))
            block.users = set()

    def _collect(self):
        waiting, self._still_used = self._still_used, []
        for block, events in waiting:
            if all(event.query() for event in events):
                self._cached[block.stream, block.size].append(block)
            else:
                self._still_used.append((block, events))
