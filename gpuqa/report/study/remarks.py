"""What the person who runs a study should know about its clips and its length."""

from gpuqa.core import counted
from gpuqa.scoring import CommonFrames

_GREY_SECONDS, _ANSWER_SECONDS = 1, 3
_LONGEST_SESSION_SECONDS = 30 * 60


def clip_notes(pairs: CommonFrames, size: tuple[int, int]) -> list[str]:
    reference = pairs.reference
    notes: list[str] = [note for video in pairs.inputs for note in video.notes]
    stored = pairs.inputs[0].match.format
    for video in (reference, *(video.video for video in pairs.inputs)):
        if video.format.bits > 8 or video.format.chroma not in ("420", "grey"):
            change = f"{video.format.pix_fmt} is converted to the 8-bit 4:2:0 that browsers play"
            notes.append(f"{video.path}: {change}, so viewers cannot judge its finer levels or colour")
    if size != (stored.width, stored.height):
        notes.append(
            f"{reference.path}: has non-square pixels, so the page stretches the clips to "
            f"{size[0]}x{size[1]}, as a player does; --scale {stored.width}x{stored.height} shows them as "
            "stored"
        )
    return notes


def session_seconds(protocol: str, encodes: int, clip_seconds: float) -> float:
    rounds = encodes * (encodes + 1) if protocol == "pairs" else encodes
    plays = 2 if protocol == "dsis" else 1
    return rounds * (plays * (_GREY_SECONDS + clip_seconds) + _ANSWER_SECONDS)


def duration_text(seconds: float) -> str:
    return counted(max(1, round(seconds / 60)), "minute")


def length_notes(seconds: float) -> list[str]:
    if seconds <= _LONGEST_SESSION_SECONDS:
        return []
    return [
        f"a session takes {duration_text(seconds)}, and viewers tire after 30 minutes; use fewer or shorter "
        "clips"
    ]
