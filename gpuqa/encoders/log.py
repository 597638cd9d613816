"""Hearing what an encoder inside PyAV says."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import av.logging

Message = tuple[int, str, str]  # FFmpeg's level, the source, and the text.

_LOCK = threading.Lock()  # The log level and standard error belong to the whole process.
_STANDARD_ERROR = 2
# A message of x265's may go on over indented lines.
_PRINTED = re.compile(r"^(x26[45]|Svt) ?\[(\w+)\]: (.*\n?(?: .*\n?)*)", re.MULTILINE)
_LEVELS = {"warn": av.logging.WARNING, "warning": av.logging.WARNING, "error": av.logging.ERROR}


@contextmanager
def captured_log(level: int) -> Iterator[list[Message]]:
    """FFmpeg's messages from this thread, which PyAV discards otherwise; and what libraries print."""
    with _LOCK:
        previous = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(level)
        av.logging.set_skip_repeated(False)
        try:
            with av.logging.Capture() as messages, _printed_into(messages):
                yield messages
        finally:
            av.logging.set_level(previous[0])
            av.logging.set_skip_repeated(previous[1])


@contextmanager
def _printed_into(messages: list[Message]) -> Iterator[None]:
    """x265, SVT-AV1 and at times x264 bypass FFmpeg's log. They come first, as they know the cause."""
    with tempfile.TemporaryFile() as file:
        original = os.dup(_STANDARD_ERROR)
        os.dup2(file.fileno(), _STANDARD_ERROR)
        try:
            yield
        finally:
            os.dup2(original, _STANDARD_ERROR)
            os.close(original)
            file.seek(0)
            printed = file.read().decode(errors="replace")
            found = _PRINTED.findall(printed)
            messages[:0] = [(_LEVELS.get(kind, av.logging.INFO), who, text) for who, kind, text in found]
            if others := _PRINTED.sub("", printed):
                os.write(_STANDARD_ERROR, others.encode())
