"""The videos and pictures in a folder, without the files that programs leave beside them."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from gpuqa.batching.names import Names, words
from gpuqa.core import GpuqaError
from gpuqa.video import RAW_SUFFIXES

_UNCOMPRESSED = {".y4m", *RAW_SUFFIXES}
# These count even if they are empty or damaged, so that their pairs fail.
_VIDEOS = {
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mxf", ".nut", ".flv", ".wmv", ".ogv", ".3gp"),
    *(".ts", ".m2ts", ".mts", ".mpg", ".mpeg", ".vob", ".m2v", ".ivf", ".obu", ".m3u8", ".bin", ".bit"),
    *(".264", ".h264", ".265", ".h265", ".hevc", ".266", ".h266", ".vvc", *_UNCOMPRESSED),
}
_POSTERS = {".jpg", ".jpeg", ".png", ".webp", ".bmp"}
_PICTURES = {
    *(".avif", ".heic", ".heif", ".jxl", ".jp2", ".j2k", ".tif", ".tiff", ".gif", ".exr", ".dpx", ".tga"),
    *(".pgm", ".ppm", ".pam", ".qoi", ".sgi", *_POSTERS),
}
# These need no look inside. The last two rows would even pass it.
_SIDECARS = {
    *(".txt", ".md", ".log", ".json", ".csv", ".xlsx", ".xml", ".html", ".toml", ".cfg", ".ini", ".db"),
    *(".srt", ".vtt", ".ass", ".ssa", ".sub", ".idx", ".sup", ".nfo", ".xmp", ".pdf", ".yaml", ".yml"),
    *(".md5", ".sha256", ".py", ".sh", ".wav", ".flac", ".mp3", ".m4a", ".aac", ".mka"),
    *(".thm", ".tbn", ".lrv", ".lrf", ".bif", ".ico", ".svg", ".psd"),
    *(".part", ".partial", ".crdownload", ".tmp", ".temp", ".bak"),
}
_SIDECAR_FOLDER = re.compile(
    r"\..*|@(eaDir|__thumb|Recycle|tmp)|#(recycle|snapshot)|\$RECYCLE\.BIN|System Volume Information|__MACOSX"
    r"|lost\+found|.*\.trickplay|extra(fanart|thumbs)|_?thumb(nail)?s",
    re.IGNORECASE,
)
_ARTWORK = re.compile(
    r"(poster|folder|cover|fanart|backdrop|background|banner|landscape|thumb(nail)?|(clear)?logo|clearart"
    r"|disc(art)?|season)\d*"
)
_THUMBNAIL = {"thumb", "thumbnail", "poster", "fanart"}


def media_files(folder: Path, left_out: Collection[Path]) -> list[Path]:
    """By their paths within `folder`. `left_out` are folders not to enter."""
    files = []
    for root, folders, names in os.walk(folder):
        folders[:] = [
            name
            for name in folders
            if not _SIDECAR_FOLDER.fullmatch(name) and Path(root, name).resolve() not in left_out
        ]
        files += [Path(root, name) for name in names if _is_media(Path(root, name))]
    return sorted(file.relative_to(folder) for file in files)


def _is_media(file: Path) -> bool:
    suffix = file.suffix.lower()
    if file.name[0] == "." or suffix in _SIDECARS:
        return False
    if suffix in _VIDEOS or suffix in _PICTURES:
        return True
    if file.is_file():  # A pipe would never open.
        from gpuqa.video import choose_stream, open_container  # Only workers need PyAV otherwise.

        with suppress(GpuqaError, OSError), open_container(str(file), quickly=True) as container:
            return bool(choose_stream(str(file), container))
    return False


def is_picture(file: Path) -> bool:
    return file.suffix.lower() in _PICTURES


class Artwork:
    """Tells posters and thumbnails from the stills that are to be scored."""

    def __init__(self, references: Collection[Path], encodes: Collection[Path]) -> None:
        self._has_videos = not all(map(is_picture, encodes))
        self._films = Names(filter(self._is_film, references))
        self._names = {(file.parent, words(file.stem)) for file in references}
        self._has_films = any(map(self._is_film, references))

    def _is_film(self, file: Path) -> bool:
        """Uncompressed files among nothing but pictures are stills too."""
        return not is_picture(file) and (self._has_videos or file.suffix.lower() not in _UNCOMPRESSED)

    def among_references(self, file: Path) -> bool:
        if not may_be_poster(file):
            return False
        name = words(file.stem)
        if name[-1] in _THUMBNAIL and (file.parent, name[:-1]) in self._names:
            return True
        return self._is_named_so(file) or self._films.starts(file)

    def among_encodes(self, file: Path, references: Collection[Path]) -> bool:
        """`references` are those that its name fits."""
        if not may_be_poster(file):
            return False
        last = words(file.stem)[-1]
        if any(is_picture(reference) and last in words(reference.stem) for reference in references):
            return False
        is_for_film = any(map(self._is_film, references))
        return is_for_film or last in _THUMBNAIL or self._is_named_so(file)

    def _is_named_so(self, file: Path) -> bool:
        return self._has_films and bool(_ARTWORK.fullmatch(words(file.stem)[-1]))


def may_be_poster(file: Path) -> bool:
    return file.suffix.lower() in _POSTERS
