"""The two fields through which VP9, MPEG-2, MPEG-4 and others hand statistics from one pass to the next.

PyAV does not expose `stats_out` and `stats_in`, so they are reached with ctypes. Their place comes from the
library's own table of options: they lie between the fields of the options `trellis` and `bug`.
"""

import ctypes
from itertools import count, takewhile

import av

from gpuqa.encoders.interface import OptionError

_POINTER = ctypes.sizeof(ctypes.c_void_p)


class _Option(ctypes.Structure):
    _fields_ = (
        *(("name", ctypes.c_char_p), ("help", ctypes.c_char_p)),
        *(("offset", ctypes.c_int), ("type", ctypes.c_int)),
        *(("default", ctypes.c_int64), ("min", ctypes.c_double), ("max", ctypes.c_double)),
        *(("flags", ctypes.c_int), ("unit", ctypes.c_char_p)),
    )


class _Class(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("item_name", ctypes.c_void_p),
        ("options", ctypes.POINTER(_Option)),
    )


class PassStats:
    """Keep this alive for as long as its codec context is in use: it owns the second pass's buffer."""

    def __init__(self, context: av.CodecContext) -> None:
        # A Cython object starts with Python's header, its method table, and then its first field.
        address = ctypes.c_void_p.from_address(id(context) + object.__basicsize__ + _POINTER).value or 0
        offsets = _field_offsets(address) if address else {}
        if offsets.get(b"bug", 0) - offsets.get(b"trellis", 0) not in (4 + 2 * _POINTER, 3 * _POINTER):
            raise OptionError(f"this PyAV cannot run {context.name} in two passes; use an FFmpeg `command`")
        self._out = ctypes.c_char_p.from_address(address + offsets[b"bug"] - 2 * _POINTER)
        self._in = ctypes.c_void_p.from_address(address + offsets[b"bug"] - _POINTER)
        self._parts: list[bytes] = []

    def collect(self) -> None:
        """Call after each packet of the first pass."""
        text = self._out.value
        if text and [text] != self._parts[-1:]:
            self._parts.append(text)

    def finish(self) -> bytes:
        self.collect()  # VP9 gives everything at the end.
        return b"".join(self._parts)

    def supply(self, statistics: bytes) -> None:
        """Call before the second pass opens."""
        self._buffer = ctypes.create_string_buffer(statistics)
        self._in.value = ctypes.addressof(self._buffer)


def _field_offsets(address: int) -> dict[bytes, int]:
    described = ctypes.POINTER(_Class).from_address(address).contents
    if described.name != b"AVCodecContext":
        return {}
    options = takewhile(lambda option: option.name, (described.options[index] for index in count()))
    return {option.name: option.offset for option in options if option.offset}
