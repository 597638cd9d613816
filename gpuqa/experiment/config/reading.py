"""From a TOML file, however it was saved, to checked keys; or to one line that says what is wrong."""

import json
import re
import shlex
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gpuqa.core import GpuqaError, StrPath, as_file_name, as_text
from gpuqa.experiment.config.overrides import apply_change, replace_clips
from gpuqa.experiment.config.schema import FORMAT_VERSION, Config
from gpuqa.jobs import KnownFile

_MAX_BYTES = 16 << 20
_HINTS = (
    ("^```", "remove the Markdown fences"),
    ("[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    ("[\u00a0\u202f\u200b]", "replace its no-break spaces with plain ones"),
    (r'"[^"]*\\', "write paths with / or in single quotes"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)
_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list, as [1, 2], or tables headed [[name]]",
    "string_type": "a quoted string",
    "string_pattern_mismatch": 'a suffix, as ".264"',
}


@dataclass(frozen=True)
class Experiment:
    """Checked keys, and the `folder` that their relative paths start from."""

    config: Config
    folder: Path
    name: str = "experiment"
    label: str = "experiment"  # What messages call it.
    text: str = ""

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any], folder: StrPath = ".") -> "Experiment":
        """An experiment from what its TOML file would hold."""
        text = json.dumps(keys, indent=1, default=str)
        config = _validate(json.loads(text), "experiment")  # By way of JSON, paths and fractions become text.
        return cls(config, Path(folder).absolute(), config.name or "experiment", text=text)

    def locate(self, path: str) -> Path:
        name = as_file_name(path)
        return self.folder / (Path(name).expanduser() if name.startswith("~/") else name)

    def known_file(self, path: str) -> KnownFile:
        return KnownFile.of(self.locate(path), "check the path, which starts from the experiment's folder")


def load_experiment(path: StrPath, clips: Sequence[StrPath] = (), changes: Sequence[str] = ()) -> Experiment:
    """Read a TOML file. `clips` replace its sequences, and `changes` such as "grid.fraction=60" go on top."""
    file = Path(path)
    text = _read_text(file)
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise GpuqaError(f"{file}: is not valid TOML: {error}; {_remedy(str(error), text)}") from None
    if clips:
        replace_clips(keys, clips)
    for change in changes:
        apply_change(keys, change)
    if clips or changes:
        words = [*map(str, clips), *(f"--set={change}" for change in changes)]
        text += f"\n# Run with: {as_text(shlex.join(words))}\n"
    config = _validate(keys, str(file))
    return Experiment(config, file.absolute().parent, config.name or as_text(file.stem), str(file), text)


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as opened:
            data = opened.read(_MAX_BYTES + 1)
    except OSError as error:
        raise GpuqaError(
            f"{file}: cannot be read ({error.strerror}); give an experiment's TOML file"
        ) from None
    encoding = json.detect_encoding(data)  # PowerShell saves UTF-16, and earlier releases read it.
    if len(data) > _MAX_BYTES or (encoding.startswith("utf-8") and b"\0" in data):
        raise GpuqaError(f"{file}: is not an experiment; give a TOML file")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise GpuqaError(f"{file}: line {line} is not UTF-8; save the file as UTF-8") from None
    return re.sub("\r+\n?", "\n", text).rstrip("\x1a")


def _remedy(message: str, text: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("twice|overwrite|redefine", message):
        return "give each key and table once"
    return next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "correct that line")


def _validate(keys: dict[str, Any], label: str) -> Config:
    version = keys.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise GpuqaError(f"{label}: has format {version}, newer than {FORMAT_VERSION}; upgrade gpuqa")
    try:
        return Config.model_validate(keys)
    except ValidationError as invalid:
        first, *others = invalid.errors()
        parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        place = "".join(parts).removeprefix(".").removesuffix(".[key]")
        more = f" (and {len(others)} more to correct)" if others else ""
        raise GpuqaError(": ".join(filter(None, (label, place, _cause(first)))) + more) from None


def _cause(error: Mapping[str, Any]) -> str:
    kind, given = error["type"], error["input"]
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "missing":
        return "is missing; add it"
    if kind in ("too_short", "too_long"):
        limit = (
            f"at least {error['ctx']['min_length']}" if kind == "too_short" else error["ctx"]["max_length"]
        )
        return f"has {len(given)} entries; give {limit}"
    shown = "a table" if isinstance(given, dict) else f"{given!r:.60}"
    expected = _EXPECTED.get(kind) or re.sub(r"^\w+ should \w+ |, unable.*|, got.*", "", error["msg"])
    return f"is {shown}; it should be {expected}"
