"""What a worker sends back for one point."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuqa.core import Message


class Structure(NamedTuple):
    """The frame types of a stream. The counts are None where the decoder does not tell."""

    frame_types: bytes = zlib.compress(b"")  # A letter for each frame, compressed.
    i_frames: int | None = None
    p_frames: int | None = None
    b_frames: int | None = None
    longest_gop: int | None = None
    longest_b_run: int | None = None

    @classmethod
    def of(cls, frame_types: str) -> "Structure":
        if "I" not in frame_types:
            return cls()
        longest_gop = 1 + max(map(len, frame_types.split("I")[1:]))
        longest_b_run = max(map(len, frame_types.replace("I", "P").split("P")))
        counts = frame_types.count("I"), frame_types.count("P"), frame_types.count("B")
        return cls(zlib.compress(frame_types.encode()), *counts, longest_gop, longest_b_run)


class StoredScores(NamedTuple):
    """One metric's columns: float64 `[2, columns]` means and variances; float32 `[columns, frames]`."""

    summary: np.ndarray
    per_frame: np.ndarray | None = None
    pooled: np.ndarray | None = None  # With columns in dB: float64 `[2, columns]` globals and capped frames.


class Still(NamedTuple):
    """A point's worst frame by `column`, as RGB pictures of the window whose corner is (`left`, `top`)."""

    frame: int
    column: str
    value: float
    left: int
    top: int
    reference_png: bytes
    decoded_png: bytes


class SentStream(NamedTuple):
    """A stream to keep: as a file in the run's inbox, or as bytes from a worker that cannot write there."""

    content: Path | bytes
    suffix: str
    sha256: str


class Measurement(NamedTuple):
    bitrate_kbps: float
    frames: int
    encode_seconds: float | None
    stream_bytes: int
    machine: dict[str, Any]
    structure: Structure
    scores: list[StoredScores]  # In the order of the experiment's metrics.
    still: Still | None = None
    notes: Sequence[Message] = ()
    stream: SentStream | None = None
    from_kept_stream: bool = False  # Then nothing was encoded, and the stored time stands.
