"""The memory that a grid may touch."""

import ctypes

import numpy as np

from tests.standins.ptx.parsing import PtxError

GARBAGE = 0xCD


class GlobalMemory:
    """Spans of host memory, as (first address, bytes). It notes which of them are written."""

    def __init__(self, spans):
        self._spans, self.written = spans, set()

    def locate(self, addresses, threads, size, kind, writes):
        """An array of `kind`, and the index in it of each address."""
        low, high = int(addresses.min()), int(addresses.max()) + size
        holding = [span for span in self._spans if span[0] <= low and high <= sum(span)]
        if not holding:  # Rarely, the threads of one instruction go to different tensors.
            inside = [(start <= addresses) & (addresses + size <= start + n) for start, n in self._spans]
            if not np.any(inside, axis=0).all():
                raise PtxError("global memory is accessed out of bounds")
            holding = [span for span, some in zip(self._spans, inside, strict=True) if some.any()]
        self.written.update(holding if writes else ())
        memory = np.frombuffer((ctypes.c_char * (high - low)).from_address(low), kind)
        return memory, (addresses - low) // kind.itemsize


class PrivateMemory:
    """`size` bytes for each run of `sharing` threads: shared memory, or with one thread, local."""

    def __init__(self, name, size, threads, sharing):
        self._name, self._size, self._sharing, self._stride = name, size, sharing, -(-size // 16) * 16
        self._bytes = np.full(threads // sharing * self._stride, GARBAGE, np.uint8)

    def locate(self, addresses, threads, size, kind, writes):
        if addresses.min() < 0 or addresses.max() + size > self._size:
            raise PtxError(f"{self._name} memory is accessed out of bounds")
        return self._bytes.view(kind), (addresses + threads // self._sharing * self._stride) // kind.itemsize
