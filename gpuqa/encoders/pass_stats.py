"""The two fields through which VP9, MPEG-2, MPEG-4 and others hand statistics from one pass to the next.

PyAV has `stats_out` and `stats_in` from version 19. In 18 they are reached with ctypes. Their place comes
from the library's own table of options: they lie between the fields of the options `trellis` and `bug`.
"""

import ctypes
from itertools import count, takewhile
from typing import Any

import av

from gpuqa.encoders.interface import OptionError

_POINTER = ctypes.sizeof(ctypes.c_void_p)


class PassStats:
    """Keep this alive for as long as its codec context is in use: it may own the second pass's buffer."""

    def __init__(self, context: av.CodecContext) -> None:
        self._fields: Any = context if hasattr(context, "stats_out") else _HiddenFields(context)
        self._parts: list[str] = []

    def collect(self) -> None:
        """Call after each packet of the first pass."""
        text = self._fields.stats_out
        if text and [text] != self._parts[-1:]:
            self._parts.append(text)

    def finish(self) -> str:
        self.collect()  # VP9 gives everything at the end.
        return "".join(self._parts)

    def supply(self, statistics: str) -> None:
        """Call before the second pass opens."""
        self._fields.stats_in = statistics


class _Option(ctypes.Structure):
    _fields_ = (
        *(("name", ctypes.c_char_p), ("help", ctypes.c_char_p)),
        *(("offset", ctypes.c_int), ("type", ctypes.c_int)),
        *(("default", ctypes.c_int64), ("min", ctypes.c_double), ("max", ctypes.c_double)),
        *(("flags", ctypes.c_int), ("unit", ctypes.c_char_p)),
    )


class _Class(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("item", ctypes.c_void_p), ("options", ctypes.POINTER(_Option)))


class _HiddenFields:
    def __init__(self, context: av.CodecContext) -> None:
        address, offsets = 0, {}
        if av.__version__.startswith("18."):  # On any other layout, even looking could crash.
            # A Cython object starts with Python's header, its method table, and then its first field.
            address = ctypes.c_void_p.from_address(id(context) + object.__basicsize__ + _POINTER).value or 0
        if (
            address
            and (described := ctypes.POINTER(_Class).from_address(address)[0]).name == b"AVCodecContext"
        ):
            options = takewhile(lambda option: option.name, (described.options[index] for index in count()))
            offsets = {option.name: option.offset for option in options if option.offset}
        if offsets.get(b"bug", 0) - offsets.get(b"trellis", 0) not in (4 + 2 * _POINTER, 3 * _POINTER):
            raise OptionError(f"this PyAV cannot run {context.name} in two passes; use an FFmpeg `command`")
        self._out = ctypes.c_char_p.from_address(address + offsets[b"bug"] - 2 * _POINTER)
        self._in = ctypes.c_char_p.from_address(address + offsets[b"bug"] - _POINTER)

    stats_out = property(lambda self: (self._out.value or b"").decode())
    stats_in = property(None, lambda self, text: setattr(self._in, "value", text.encode()))
