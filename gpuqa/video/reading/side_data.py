"""What a decoded frame says beside its samples."""

import struct
from contextlib import suppress
from typing import Any, NamedTuple

import av

from gpuqa.core import Message
from gpuqa.video.metadata import ColourMetadata, Mastering
from gpuqa.video.reading.graphs import filter_graph

# The transfers that FFmpeg gives a PNG without an sRGB or cICP chunk, either of which overrides its gamma.
_WITHOUT_A_PNG_TAG = 2, 4, 5, 8, 17


class SideData(NamedTuple):
    display_matrix: bytes
    metadata: ColourMetadata
    has_film_grain: bool  # Known only if the decoder was told to leave it off.

    @classmethod
    def of(cls, frame: av.VideoFrame, codec: str, path: str) -> "SideData":
        chunks: dict[str, Any] = {}
        if codec in ("png", "apng"):  # These name their profile, and PyAV would free that name twice.
            with filter_graph(frame, ("sidedata", "mode=delete:type=ICC_PROFILE")) as graph:
                graph.push(frame)
                frame, chunks = graph.vpull(), _png_chunks(path)

        def stored(name: str) -> bytes:
            return bytes(frame.side_data.get(name) or b"")

        levels, dolby = stored("CONTENT_LIGHT_LEVEL"), stored("DOVI_METADATA")
        gamma, places = chunks.get("gamma"), chunks.get("chromaticity", ())
        metadata = ColourMetadata(
            icc_profile=chunks.get("icc_profile") or stored("ICC_PROFILE") or None,
            gamma=1 / gamma if gamma and frame.color_trc in _WITHOUT_A_PNG_TAG else None,
            chromaticities=(*places[2:], *places[:2]) if _is_a_gamut(places) else None,
            mastering=_mastering(stored("MASTERING_DISPLAY_METADATA")),
            light_levels=struct.unpack_from("II", levels) if levels else None,
            hdr10_plus=bool(stored("DYNAMIC_HDR_PLUS")),
            dolby_vision=bool(dolby),
            is_ipt=bool(dolby) and _is_profile_5(dolby),
        )
        return cls(stored("DISPLAYMATRIX"), metadata, bool(stored("FILM_GRAIN_PARAMS")))


def _png_chunks(path: str) -> dict[Any, Any]:
    from PIL import PngImagePlugin

    with suppress(OSError, SyntaxError, ValueError), PngImagePlugin.PngImageFile(path) as image:
        return image.info
    return {}


def _is_a_gamut(places: tuple[float, ...]) -> bool:
    """A PNG's white, red, green and blue. Some writers fill the chunk with zeros."""
    if len(places) != 8:
        return False
    _, white_y, red_x, red_y, green_x, green_y, blue_x, blue_y = places
    area = (green_x - red_x) * (blue_y - red_y) - (blue_x - red_x) * (green_y - red_y)
    return white_y > 0.1 and abs(area) > 0.01


def _mastering(data: bytes) -> Mastering | None:
    """From an AVMasteringDisplayMetadata: ten fractions, and whether each of its two parts is set."""
    if not data:
        return None
    *terms, has_primaries, has_luminance = struct.unpack_from("22i", data)
    *places, least, most = (top / (bottom or 1) for top, bottom in zip(terms[::2], terms[1::2], strict=True))
    return Mastering(
        tuple(places) if has_primaries else None, *((least, most) if has_luminance else (None, None))
    )


def _is_profile_5(data: bytes) -> bool:
    """In an AVDOVIMetadata's header, `vdr_rpu_profile` is then 0 and `bl_video_full_range_flag` is 1."""
    (header,) = struct.unpack_from("N", data)
    return data[header + 4] == 0 and data[header + 10] == 1


def film_grain_note(path: str, is_added: bool) -> Message:
    added = "is added, as in a player, which lowers most scores (--no-film-grain leaves it off)"
    return Message("film_grain", path, f"its film grain {added if is_added else 'is left off'}")
