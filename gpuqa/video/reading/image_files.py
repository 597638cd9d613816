"""The image files that a folder or a pattern stands for."""

import itertools
import re
from pathlib import Path

_SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".dpx", ".exr", ".tga", ".webp"),
    *(".pgm", ".ppm", ".pam", ".jp2", ".j2k", ".avif", ".heic", ".heif", ".qoi", ".sgi"),
}


def find_images(path: str) -> list[Path]:
    """The images in a folder, or those that `%04d` or `*` in a name stands for, in numeric order."""
    pattern = Path(path)
    if pattern.is_dir():
        files = [file for file in pattern.iterdir() if file.suffix.lower() in _SUFFIXES]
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


def natural_order(file: Path) -> list[str | int]:
    return [
        int(part) if position % 2 else part for position, part in enumerate(re.split(r"(\d+)", file.name))
    ]
