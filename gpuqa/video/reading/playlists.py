"""Playlists are read as they stand now, and from local files only. FFmpeg would wait for a live one."""

import io
import re
from pathlib import Path
from typing import Any, BinaryIO

from gpuqa.core import GpuqaError
from gpuqa.video.parsing import QUOTED, unquoted

_HLS, _CONCAT = b"#EXTM3U", b"ffconcat version"
_MOST_BYTES = 64 << 20


def playlist_arguments(path: str) -> dict[str, Any]:
    """What `av.open` needs besides for this file. Raises `GpuqaError` if it lists what cannot be read."""
    head = _head(Path(path))
    if b"<MPD" in head and re.search(rb"""type\s*=\s*["']dynamic""", head):
        raise GpuqaError(
            f"{path}: is a live DASH manifest; let the stream end, or join its segments in a file"
        )
    if head.startswith((_HLS, _CONCAT)):
        listed_files(Path(path))
    if head.startswith(_CONCAT):  # FFmpeg's own test of the entries, now done, lets few names through.
        return {"container_options": {"safe": "0"}, "format": "concat"}
    return {"io_open": _open_entry, "format": "hls"} if head.startswith(_HLS) else {}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _entries(playlist: Path) -> list[str]:
    if playlist.stat().st_size > _MOST_BYTES:
        raise GpuqaError(f"{playlist}: is over the limit of {_MOST_BYTES >> 20} MiB for a playlist; split it")
    text = playlist.read_bytes().decode(errors="surrogateescape")
    lines = [line.strip() for line in re.split(r"[\r\n\0]", text)]  # Where FFmpeg ends them.
    if not text.startswith(_HLS.decode()):
        return _concat_entries(playlist, lines)
    if any(re.match(r"#EXT-X-(SESSION-)?KEY:", line) and "METHOD=NONE" not in line for line in lines):
        raise GpuqaError(f"{playlist}: is encrypted; decrypt it into one file first, as with ffmpeg -c copy")
    return [line for line in lines if line[:1] not in "#"] + re.findall(r'(?m)^#EXT.*[:,]URI="(.*?)"', text)


def _concat_entries(playlist: Path, lines: list[str]) -> list[str]:
    entries = []
    for line in lines:
        if line.startswith("option"):  # It could let an entry reach the network.
            raise GpuqaError(f"{playlist}: has an option directive, which is not supported; take it out")
        if found := re.match(rf"file\s+((?:{QUOTED}|[^\\' \t])*)(')?", line):
            if found[2]:
                raise GpuqaError(f"{playlist}: has a quote that is not closed; repair it")
            entry = unquoted(found[1])
            entries.append(entry.removeprefix("file:") if entry.startswith("file:/") else entry)
    return entries


def listed_files(playlist: Path, may_nest: bool = True) -> list[Path]:
    """None unless it is a playlist. Only a master playlist of HLS may list others."""
    head, files = _head(playlist), []
    for entry in dict.fromkeys(_entries(playlist) if head.startswith((_HLS, _CONCAT)) else ()):
        path = playlist.parent / entry
        if re.match(r"[a-zA-Z][\w+.-]+:", entry) or not path.is_file():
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
