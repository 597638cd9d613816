"""Files that an encoder's options name, such as a quantisation matrix: they determine its streams too."""

import re
from dataclasses import replace
from pathlib import Path

from gpuqa.core.programs import named_file
from gpuqa.encoders.options import is_parameter_list
from gpuqa.encoders.templates import literal
from gpuqa.experiment.work.clips import KnownFile
from gpuqa.experiment.work.settings import Setting


class OptionFiles:
    """Remembers each value, since a grid has a few values in very many combinations."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._found: dict[str, KnownFile | None] = {}

    def attach(self, setting: Setting) -> Setting:
        """`setting` with the files that its options name known, and given by their full paths."""
        files: list[KnownFile] = []

        def located(value: str, in_list: bool) -> str:
            if value not in self._found:
                path = named_file(value, self._folder)
                self._found[value] = KnownFile.of(path) if path else None
            if (file := self._found[value]) is None:
                return value
            files.append(file)
            return re.sub(r"[:'\\]", r"\\\g<0>", literal(file.path)) if in_list else literal(file.path)

        options = {
            name: re.sub(r"(?<==)[^:]*[./][^:]*", lambda found: located(found[0], True), value)
            if is_parameter_list(name)
            else located(value, False)
            for name, value in setting.options.items()
        }
        return replace(setting, options=options, option_files=tuple(files))
