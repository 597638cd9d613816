"""The part of the stored picture that a container says to show: MP4's `clap`, and Matroska's PixelCrop."""

import math
import struct
from fractions import Fraction
from pathlib import Path

import av

from gpuqa.core import Message
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import Rectangle
from gpuqa.video.reading.boxes import Box, matroska_segment, mp4_file

_SAMPLE_ENTRY_FIELDS = 78
_TRACKS, _TRACK, _TRACK_TYPE, _VIDEO = map(bytes.fromhex, ("1654ae6b", "ae", "83", "e0"))
_CROPS = tuple(map(bytes.fromhex, ("54cc", "54dd", "54bb", "54aa")))  # Left, right, top and bottom.


def video_aperture(path: str, stream: av.VideoStream, stored: VideoFormat) -> Rectangle | None:
    """On whole chroma samples, as in FFmpeg, so that it matches the encodes that FFmpeg makes of the file."""
    name, found = stream.container.format.name, None
    if name.startswith(("mov", "matroska")):
        with Path(path).open("rb") as file:
            root = mp4_file(file) if name.startswith("mov") else matroska_segment(file)
            found = root and (_of_mp4 if name.startswith("mov") else _of_matroska)(root, stream, stored)
    if not found or not found.is_part_of(stored):
        return None
    across, down = stored.chroma_shift
    whole = Rectangle(
        *(length >> shift << shift for length, shift in zip(found, (across, down) * 2, strict=True))
    )
    return whole if whole.is_part_of(stored) else None


def clean_aperture(box: Box, width: int, height: int) -> Rectangle | None:
    """It holds four fractions: the size, and how far its centre is from the picture's."""
    try:
        numbers = struct.unpack_from(">8i", box.read())
        sides = list(map(Fraction, numbers[::2], numbers[1::2]))
    except (struct.error, ZeroDivisionError):
        return None
    x, y = ((whole - sides[at]) / 2 + sides[at + 2] for at, whole in enumerate((width, height)))
    return Rectangle(math.floor(x + sides[0]) - int(x), math.floor(y + sides[1]) - int(y), int(x), int(y))


def _of_mp4(root: Box, stream: av.VideoStream, stored: VideoFormat) -> Rectangle | None:
    for track in root.find(b"moov", b"trak"):
        header = b"".join(box.read() for box in track.find(b"tkhd"))
        if int.from_bytes(header[20:24] if header[:1] == b"\1" else header[12:16]) != stream.id:
            continue
        for descriptions in track.find(b"mdia", b"minf", b"stbl", b"stsd"):
            for entry in descriptions.children(skip=8):
                for box in entry.find(b"clap", skip=_SAMPLE_ENTRY_FIELDS):
                    return clean_aperture(box, stored.width, stored.height)
    return None


def _of_matroska(segment: Box, stream: av.VideoStream, stored: VideoFormat) -> Rectangle | None:
    tracks = next(segment.find(_TRACKS), None)
    videos = [
        track
        for track in (tracks.find(_TRACK) if tracks else ())
        if any(int.from_bytes(box.read()) == 1 for box in track.find(_TRACK_TYPE))
    ]
    for track, video in zip(videos, stream.container.streams.video, strict=False):
        if video.index == stream.index:
            left, right, top, bottom = (
                sum(int.from_bytes(box.read(8)) for box in track.find(_VIDEO, side)) for side in _CROPS
            )
            return Rectangle(stored.width - left - right, stored.height - top - bottom, left, top)
    return None


def aperture_note(area: Rectangle) -> Message:
    return Message("aperture", None, "cropped to {area}, as its container specifies", area=area)
