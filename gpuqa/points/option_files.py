"""Files that an encoder's options name, such as a quantisation matrix, or that a filter reads."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuqa.core import as_file_name
from gpuqa.encoders import file_named_by, literal, replace_values
from gpuqa.jobs import KnownFile
from gpuqa.points.settings import Setting
from gpuqa.video import filter_files


def known_filter_files(pairing: Mapping[str, Any]) -> tuple[KnownFile, ...]:
    return tuple(map(KnownFile.of, filter_files(pairing)))


class OptionFiles:
    """Remembers each value, since a grid has a few values in very many combinations."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found: dict[str, KnownFile | None] = {}

    def attach(self, setting: Setting) -> Setting:
        """`setting` with the files that its options name known, and given by their full paths."""
        files: list[KnownFile] = []
        to_copy: list[Path] = []

        def located(_: str, value: str) -> str | None:
            if value not in self._found:
                path = file_named_by(as_file_name(value), self._folder)
                self._found[value] = KnownFile.of(path) if path else None
            if (file := self._found[value]) is None:
                return None
            files.append(file)
            if not Path(value).is_absolute():
                to_copy.append(file.path)
            return literal(file.path)

        options = replace_values(setting.options, located)
        return replace(setting, options=options, option_files=tuple(files), files_to_copy=tuple(to_copy))
