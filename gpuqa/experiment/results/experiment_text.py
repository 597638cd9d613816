"""A stored experiment's keys, and TOML made anew from them, which has none of the file's comments."""

import json
import re
import shlex
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from gpuqa.core import GpuqaError
from gpuqa.experiment.config.overrides import apply_change, replace_clips
from gpuqa.experiment.run_info import RunInfo


def experiment_keys(info: RunInfo) -> dict[str, Any]:
    """The keys as they were run, with the command line's clips and changes. Empty if they cannot be read."""
    text = info.config_text
    try:
        keys = json.loads(text) if text.startswith("{") else tomllib.loads(text)
    except ValueError:
        return {}
    # `load_experiment` appends the arguments. A user's own comment could begin with the same words.
    if found := re.search(r"\n# Run with: (.*)\n\Z", text):
        with suppress(ValueError, GpuqaError):
            _apply_arguments(keys, shlex.split(found[1]), info)
    return keys


def _apply_arguments(keys: dict[str, Any], words: list[str], info: RunInfo) -> None:
    clips = [word for word in words if not word.startswith("--set=")]
    if clips:
        changed = dict(keys)
        replace_clips(changed, clips)
        for sequence in changed["sequences"]:
            if sequence["name"] not in info.sequences:
                return
            sequence["path"] = info.sequences[sequence["name"]].path
        keys.update(changed)
    for word in words[len(clips) :]:
        apply_change(keys, word.removeprefix("--set="))


def toml_text(keys: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _lines(keys, ())).lstrip()


def _lines(table: dict[str, Any], place: tuple[str, ...]) -> Iterator[str]:
    """Tables get headers down to a codec's. Deeper ones are written inline."""
    given = {key: value for key, value in table.items() if value is not None}
    headed = {key: value for key, value in given.items() if isinstance(value, dict) and len(place) < 2}
    if place and (len(headed) < len(given) or not given):
        yield f"\n[{'.'.join(map(_key, place))}]"
    for key, value in given.items():
        if isinstance(value, list) and value[1:] and isinstance(value[0], dict):
            yield from (f"{_key(key)} = [", *(f"    {_value(item)}," for item in value), "]")
        elif key not in headed:
            yield f"{_key(key)} = {_value(value)}"
    for key, value in headed.items():
        yield from _lines(value, (*place, key))


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {_value(item)}" for key, item in value.items() if item is not None]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)
