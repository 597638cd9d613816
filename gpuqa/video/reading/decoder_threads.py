"""How the cores are shared among a comparison's decoders."""

from collections.abc import Iterable
from pathlib import Path

from gpuqa.core import core_count
from gpuqa.video.reading.pipes import STANDARD_INPUT
from gpuqa.video.reading.raw_names import RAW_SUFFIXES

MOST_THREADS = 16


def decoder_threads(decoders: int = 1, frames: int | None = None) -> int:
    """More than there are cores, since a frame's thread often waits for the frames that it refers to.

    But no more than there are `frames` to decode, or the others would run on past the last.
    """
    return min(max(2, 3 * core_count() // max(decoders, 1)), frames or MOST_THREADS, MOST_THREADS)


def likely_decoders(paths: Iterable[str]) -> int:
    """A guess, since a decoder needs its threads before its file is opened."""
    plain = ".y4m", *RAW_SUFFIXES
    return sum(path != STANDARD_INPUT and Path(path).suffix.lower() not in plain for path in paths)
