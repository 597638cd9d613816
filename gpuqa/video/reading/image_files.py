"""The pictures that a folder or a pattern stands for, and the videos that a wildcard does."""

import glob
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuqa.video.reading.raw_names import RAW_SUFFIXES

_SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".dpx", ".exr", ".tga", ".webp"),
    *(".pgm", ".ppm", ".pam", ".jp2", ".j2k", ".avif", ".heic", ".heif", ".qoi", ".sgi"),
}
_MAY_BE_ANIMATED = (".png", ".avif", ".heic", ".heif")
VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mxf", ".nut", ".flv", ".wmv", ".ogv", ".3gp"),
    *(".ts", ".m2ts", ".mts", ".mpg", ".mpeg", ".vob", ".m2v", ".ivf", ".obu", ".y4m", ".m3u8", ".ffconcat"),
    *(".264", ".h264", ".265", ".h265", ".hevc", ".266", ".h266", ".vvc", *RAW_SUFFIXES),
}


def files_named_by(path: str) -> list[Path]:
    """All that are in a folder, or that `%04d` or `*` in a name stands for, in numeric order."""
    pattern = Path(path)
    if pattern.is_dir():
        files = list(pattern.iterdir())
    elif pattern.parent.is_dir():
        parts = re.split(r"(%\d*d|\*)", pattern.name)
        wildcards = (".*" if part == "*" else r"\d+" for part in parts[1::2])
        pieces = itertools.zip_longest(map(re.escape, parts[::2]), wildcards, fillvalue="")
        regex = "".join(itertools.chain.from_iterable(pieces))
        files = [
            file for file in pattern.parent.iterdir() if len(parts) > 1 and re.fullmatch(regex, file.name)
        ]
    else:
        files = []
    return sorted((file for file in files if not file.name.startswith(".")), key=natural_order)


def find_images(path: str) -> list[Path]:
    """The pictures among those. Only a pattern can name pictures of a rarer kind."""
    files = files_named_by(path)
    if Path(path).is_dir():
        return [file for file in files if file.suffix.lower() in _SUFFIXES]
    return [file for file in files if file.suffix.lower() not in VIDEO_SUFFIXES]


def find_videos(pattern: str) -> list[str]:
    """Those that `*` and `?` stand for, in numeric order. Brackets, common in names, are no wildcard."""
    names = glob.glob(pattern.replace("[", "[[]"))  # noqa: PTH207
    files = sorted(
        (Path(name) for name in names), key=lambda file: [natural_order(Path(part)) for part in file.parts]
    )
    files = [file for file in files if file.is_file()]
    first_of_kind = {file.suffix.lower(): file for file in reversed(files)}
    kinds = {suffix for suffix, file in first_of_kind.items() if _is_video(file)}
    return [str(file) for file in files if file.suffix.lower() in kinds]


def _is_video(file: Path) -> bool:
    suffix = file.suffix.lower()
    if suffix in VIDEO_SUFFIXES or (suffix in _SUFFIXES and suffix not in _MAY_BE_ANIMATED):
        return suffix in VIDEO_SUFFIXES
    from gpuqa.video.reading.containers import holds_several_frames

    return holds_several_frames(str(file))


def natural_order(file: Path) -> tuple[Any, ...]:
    """The name as text and numbers by turns, starting with text."""
    from natsort import natsort_key

    return natsort_key(file.name)


def frame_numbers(files: Sequence[Path]) -> list[int] | None:
    """Each picture's number, if their names differ in one number and in nothing else."""
    keys = [natural_order(file.with_suffix("")) for file in files]
    if len({tuple(key[::2]) for key in keys}) != 1:
        return None
    columns = list(zip(*(key[1::2] for key in keys), strict=True))
    varying = [column for column in columns if len(set(column)) > 1] if len(files) > 1 else columns[-1:]
    return list(map(int, varying[0])) if len(varying) == 1 else None
