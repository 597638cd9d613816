"""Copies of the user's files, for an encoder: nothing tells whether it will read a file or write over it."""

import os
import re
import shutil
from pathlib import Path

from gpuqa.core import GpuqaError, make_private_folder, named_file

_COPIES = "copies"
_COMPANIONS = (".mbtree", ".cutree")  # x264 and x265 keep these beside their statistics.
_LARGEST_CONFIG = 1 << 20


def copy_into(folder: Path, file: Path) -> Path:
    """Copy `file` below `folder`, with the files that it names, which keep their places relative to it.

    A copy that is there already stays, so that a second pass reads what the first wrote.
    """
    file = file.parent.resolve() / file.name  # A link keeps its name.
    copy = folder.absolute() / _COPIES / file.relative_to(file.anchor)
    if not copy.exists():
        try:
            for parent in reversed(copy.parents):
                make_private_folder(parent)
            shutil.copy(file, copy)
            others = _named_in(file)
        except OSError as error:
            raise GpuqaError(
                f"{file}: cannot be copied for the encoder ({error.strerror}); check it, and the free space"
            ) from error
        for other in others:
            copy_into(folder, other)
    return copy


def _named_in(file: Path) -> list[Path]:
    """Only small ones: a configuration may include another, but also names videos that gpuqa replaces."""
    found = [path for suffix in _COMPANIONS if (path := Path(f"{file}{suffix}")).is_file()]
    if file.stat().st_size <= _LARGEST_CONFIG and b"\0" not in (text := file.read_bytes()):
        words = {word for word in re.findall(r"[\w./+-]+", os.fsdecode(text)) if not word.startswith("/")}
        named = filter(None, (named_file(word, file.parent) for word in words))
        found += [path for path in named if path.stat().st_size <= _LARGEST_CONFIG]
    return found
