"""Playlists are read as they stand now, and from local files only. FFmpeg would wait for a live one."""

import io
import re
import shlex
from pathlib import Path
from typing import Any, BinaryIO

from gpuqa.core.errors import GpuqaError

_HLS, _CONCAT = b"#EXTM3U", b"ffconcat version"
_MOST_BYTES = 64 << 20


def playlist_arguments(path: str) -> dict[str, Any]:
    """What `av.open` needs besides for this file. Raises `GpuqaError` if it lists what cannot be read."""
    head = _head(Path(path))
    if b"<MPD" in head and re.search(rb"""type\s*=\s*["']dynamic""", head):
        raise GpuqaError(
            f"{path}: is a live DASH manifest; let the stream end, or join its segments in a file"
        )
    listed_files(Path(path))
    return {"io_open": _open_entry, "format": "hls"} if head.startswith(_HLS) else {}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _entries(playlist: Path) -> list[str]:
    with playlist.open("rb") as file:
        text = file.read(_MOST_BYTES).decode(errors="surrogateescape")
    lines = [line.strip() for line in text.splitlines()]
    if text.startswith(_HLS.decode()):
        return [line for line in lines if line[:1] not in "#"] + re.findall(
            r'(?m)^#EXT.*[:,]URI="(.*?)"', text
        )
    try:
        return ["".join(shlex.split(line)[1:2]) for line in lines if re.match(r"file\s", line)]
    except ValueError:
        raise GpuqaError(f"{playlist}: has a quote that is not closed; repair it") from None


def listed_files(playlist: Path, may_nest: bool = True) -> list[Path]:
    """None unless it is a playlist. Only a master playlist of HLS may list others."""
    head, files = _head(playlist), []
    for entry in dict.fromkeys(_entries(playlist) if head.startswith((_HLS, _CONCAT)) else ()):
        path = playlist.parent / entry
        if re.match(r"[a-zA-Z][\w+.-]+:", entry) or "\0" in entry or not path.is_file():
            raise GpuqaError(
                f"{playlist}: lists {entry}, which is not a local file; put every segment on this machine"
            )
        is_nested = (inner := _head(path)).startswith((_HLS, _CONCAT)) or b"<MPD" in inner
        if is_nested and not (may_nest and head.startswith(_HLS) and inner.startswith(_HLS)):
            raise GpuqaError(f"{playlist}: lists another playlist, {entry}; score that one")
        files += [path, *(listed_files(path, may_nest=False) if is_nested else ())]
    return files


def fixed_files(path: Path) -> list[Path]:
    """Those of an input that must not change while it is read. A live playlist may grow."""
    files = [path, *listed_files(path)]
    return [file for file in files if len(files) == 1 or not _head(file).startswith(_HLS)]


def _open_entry(url: str, flags: int, options: dict[str, str]) -> BinaryIO:
    path = Path(url.removeprefix("file:"))
    if not path.is_file():
        return io.BytesIO()
    if _head(path).startswith(_HLS):
        return io.BytesIO(path.read_bytes() + b"\n#EXT-X-ENDLIST\n")
    return path.open("rb")
