"""Signs that version 1 of the scoring pipeline, that of gpuqa 0.2.0, may have got a result wrong.

Its stores hold only its notes, so this is the one place that reads them. Their wording can no longer change.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpuqa.core.errors import GpuqaError

OUT_OF_STEP = "frames out of step"
INTERLACED = "interlacing"
TRANSPARENCY = "transparency"
CAPPED = "frames with little or no error"
PART = "the bitrate of a part"
BANNER = "x265's banner"
RAW = "a guessed raw format"

_CAUSES = {
    OUT_OF_STEP: "fall out of step|frames are paired by number",
    "lost data": "fewer slices than|packets are lost|of what could be decoded|begins inside a GOP",
    INTERLACED: "whole frames are compared, not deinterlaced",
    TRANSPARENCY: "its alpha plane is not scored",
    "floating-point samples": "floating-point samples are clipped",
    PART: "is longer than the reference's|found offset -",
}


def cause_in(notes: str) -> str:
    """Empty if they raise no doubt."""
    return next((cause for cause, words in _CAUSES.items() if re.search(words, notes)), "")


def scored_a_part(options: Mapping[str, Any]) -> bool:
    """With these options of `compare`, the bitrate was still that of the whole stream."""
    offset = options.get("offset")
    return bool(options.get("start") or options.get("frames") or (isinstance(offset, int) and offset < 0))


def was_resampled(notes: str) -> bool:
    """That mixed the fields of interlaced video."""
    return bool(re.search(": scaled from |: chroma resampled from |every frame is converted to ", notes))


def has_banner_in_header(stream: Path) -> bool:
    """There it was left out of the bitrate."""
    import av

    from gpuqa.video.reading.bitstream import header_banner_bytes
    from gpuqa.video.reading.containers import open_container

    with suppress(GpuqaError, av.FFmpegError, OSError, IndexError), open_container(str(stream)) as container:
        video = container.streams.video[0]
        return bool(
            video.codec_context and header_banner_bytes(next(container.demux(video)), video.codec_context)
        )
    return False
