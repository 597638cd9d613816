"""What a decoded frame says beside its samples."""

from contextlib import suppress
from typing import NamedTuple

import av

from gpuqa.core import Message
from gpuqa.video.reading.graphs import filter_graph


class SideData(NamedTuple):
    display_matrix: bytes
    icc_profile: bytes | None  # Unless it is named sRGB, which a picture with none is taken for.
    has_film_grain: bool  # Known only if the decoder was told to leave it off.

    @classmethod
    def of(cls, frame: av.VideoFrame, codec: str, path: str) -> "SideData":
        profile = b""
        if codec in ("png", "apng"):  # These name their profile, and PyAV would free that name twice.
            with filter_graph(frame, ("sidedata", "mode=delete:type=ICC_PROFILE")) as graph:
                graph.push(frame)
                frame, profile = graph.vpull(), _png_profile(path)
        matrix, stored, grain = (
            bytes(frame.side_data.get(name) or b"")
            for name in ("DISPLAYMATRIX", "ICC_PROFILE", "FILM_GRAIN_PARAMS")
        )
        profile = profile or stored
        return cls(
            matrix, profile if profile and b"sRGB" not in profile.replace(b"\0", b"") else None, bool(grain)
        )


def _png_profile(path: str) -> bytes:
    from PIL import PngImagePlugin

    with suppress(OSError, SyntaxError, ValueError), PngImagePlugin.PngImageFile(path) as image:
        return image.info.get("icc_profile") or b""
    return b""


def film_grain_note(path: str, is_added: bool) -> Message:
    added = "is added, as in a player, which lowers most scores (--no-film-grain leaves it off)"
    return Message("film_grain", path, f"its film grain {added if is_added else 'is left off'}")
