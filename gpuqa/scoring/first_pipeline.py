"""Signs that version 1 of the scoring pipeline, that of gpuqa 0.2.0, may have got a result wrong.

Its stores hold only its notes, so this is the one place that reads them. Their wording can no longer change.
"""

import re
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpuqa.core import GpuqaError, counted, listed
from gpuqa.video import HDR, ColourSpace

OUT_OF_STEP = "frames out of step"
UNSEEN_SLIP = "its weaker check for frames out of step"
INTERLACED = "interlacing"
TRANSPARENCY = "transparency"
CAPPED = "frames with little or no error"
PART = "the bitrate of a part"
BANNER = "x265's banner"
RAW = "a guessed raw format"
COLOUR = "how it read colours"
SHARED_RATE = "a frame rate taken from another pair"

UNCODED = "uncoded"

_CAUSES = {
    OUT_OF_STEP: "fall out of step|frames are paired by number",
    "lost data": "fewer slices than|packets are lost|of what could be decoded|begins inside a GOP",
    INTERLACED: "whole frames are compared, not deinterlaced",
    TRANSPARENCY: "its alpha plane is not scored",
    "floating-point samples": "floating-point samples are clipped",
    COLOUR: "colours are compared as stored|converted from RGB|treats this PQ video as|primaries as sRGB",
    "colour tags that a program was not told": "cannot hold the source's colour tags",
    PART: "is longer than the reference's|found offset -",
}
# Its check needed three clear frames, and looked only 8 frames away. A longer shift pairs unrelated pictures.
_FRAMES_FOR_A_SURE_CHECK = 24
_UNRELATED_BELOW = {"psnr_y": 20, "ssim_y": 0.6, "vmaf": 10}


def cause_in(notes: str) -> str:
    """Empty if they raise no doubt."""
    return next((cause for cause, words in _CAUSES.items() if re.search(words, notes)), "")


def is_old_slip(note: str) -> bool:
    """It scored such a pair unasked."""
    return "fall out of step" in note and "the scores are likely too low" in note


def codes_in(notes: str) -> str:
    """What stands for the codes of its notes. Those that differ only in files and numbers get the same."""
    kind = zlib.crc32(re.sub(r"\S+[./]\w+|\d+", "", notes).encode(errors="replace"))
    return f"{UNCODED}_{kind:08x}" + " out_of_step" * is_old_slip(notes)


def own_part(notes: str, of_the_run: Iterable[str]) -> str:
    """It repeated the notes of the whole run at each point."""
    return re.sub("|".join(f"{re.escape(note)}(; )?" for note in of_the_run), "", notes).removesuffix("; ")


def may_hide_a_slip(options: Mapping[str, Any], frames: int, lowest: Mapping[str, float]) -> bool:
    """Although it has no note of one. `lowest` has the least score of each column."""
    if frames < 2 or options.get("pair") == "index" or isinstance(options.get("offset"), int):
        return False
    telling = (lowest[name] < least for name, least in _UNRELATED_BELOW.items() if name in lowest)
    return frames < _FRAMES_FOR_A_SURE_CHECK or next(telling, True)


def scored_a_part(options: Mapping[str, Any]) -> bool:
    """With these options of `compare`, the bitrate was still that of the whole stream."""
    offset = options.get("offset")
    return bool(options.get("start") or options.get("frames") or (isinstance(offset, int) and offset < 0))


def reads_colours_alike(space: ColourSpace) -> bool:
    """Whether the colour metrics still read YUV video of that kind as they did."""
    return not (space.curves or space.has_other_matrix) and (space.transfer in HDR or not space.is_wide)


def was_converted(notes: str) -> bool:
    return "convert" in notes


def was_resampled(notes: str) -> bool:
    """That mixed the fields of interlaced video."""
    return bool(re.search(": scaled from |: chroma resampled from |every frame is converted to ", notes))


def has_banner_in_header(stream: Path) -> bool:
    """There it was left out of the bitrate."""
    import av

    from gpuqa.video import header_banner_bytes, open_container

    with suppress(GpuqaError, av.FFmpegError, OSError, IndexError), open_container(str(stream)) as container:
        video = container.streams.video[0]
        return bool(
            video.codec_context and header_banner_bytes(next(container.demux(video)), video.codec_context)
        )
    return False


def measured_again(count: int, noun: str, causes: Iterable[str]) -> str:
    return (
        f"measured again: {counted(count, noun)} that an earlier gpuqa may have got wrong because of "
        f"{listed(causes, most=12)}"
    )
