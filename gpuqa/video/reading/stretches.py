"""Where to find a part of a video, so that it can be read without the frames before it."""

from collections.abc import Sequence
from typing import NamedTuple

from gpuqa.core import GpuqaError, Message

Timing = tuple[int | None, float, float]  # A frame's pts, and its time and duration in seconds.


class KeyFrame(NamedTuple):
    number: int  # In display order.
    first_of_group: int  # Lower than `number` in an open GOP.
    pts: int
    seek_stamp: int  # Seeking to this lands at or before the key frame.


class Stretch(NamedTuple):
    """Some consecutive frames, with all that another process needs to find them."""

    frames: range
    timings: Sequence[Timing] = ()
    key: KeyFrame | None = None  # Where decoding begins, unless that is the start of the file.


def unsplit(path: str | None, cause: str) -> GpuqaError:
    """Not a refusal: `compare` catches it, and makes it a note."""
    return GpuqaError(Message("not_split", path, "{cause}, so everything is scored in one pass", cause=cause))
