"""Writing files: atomically, never over an input, and with users' text kept as text."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from gpuqa.core.errors import GpuqaError
from gpuqa.core.standard_output import is_standard_output, standard_output

StrPath = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@")


def check_outputs(outputs: Iterable[StrPath | None], inputs: Iterable[StrPath] = ()) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace an input or each other."""
    sources = [Path(source) for source in inputs]
    seen: set[Path] = set()
    for path in (Path(output) for output in outputs if output is not None):
        if path.is_dir():
            raise GpuqaError(f"{path}: is a folder; give a file name")
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise GpuqaError(f"{path}: is also an input, and would be overwritten; choose another name")
        if path.resolve() in seen:
            raise GpuqaError(f"{path}: is named for two outputs; give each its own name")
        seen.add(path.resolve())
        if is_standard_output(path) or _is_device_or_pipe(path):
            continue
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise GpuqaError(f"{path}: cannot write in {folder}; choose a folder that you can write to")


def _is_device_or_pipe(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` only if the block succeeds."""
    if _is_device_or_pipe(Path(path)):
        yield Path(path)  # Renaming would replace /dev/null itself.
        return
    final = Path(path).resolve()
    temporary = final.with_name(f".partial-{os.urandom(6).hex()}{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(final)
    except OSError as error:
        cause = error.strerror or error
        raise GpuqaError(f"{path}: cannot write ({cause}); check the folder and the free space") from error
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def _text_output(path: StrPath) -> Iterator[TextIO]:
    if is_standard_output(path):
        yield standard_output()
        return
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        yield file


def write_text(path: StrPath, text: str) -> None:
    with _text_output(path) as file:
        file.write(text)


def write_json(path: StrPath, document: Any) -> None:
    """Write strict JSON: NaN and infinities become null."""
    write_text(path, json.dumps(strict_json(document), indent=1, allow_nan=False) + "\n")


def strict_json(value: Any) -> Any:
    """`value` in plain Python types, with None for numbers that JSON cannot hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return value


def write_csv(path: StrPath, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table whose text no spreadsheet will run as a formula. None and NaN are empty cells."""
    with _text_output(path) as file:
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, header))
        # Most cells are plain numbers, and a call for each would take longer than writing them.
        writer.writerows(
            [each if type(each) is float and each == each else csv_cell(each) for each in row] for row in rows
        )


def csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, float) and math.isnan(value):
        return None
    return value
