"""Writing files: atomically, never over a user's own, and with users' text kept as text."""

import csv
import json
import math
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TextIO

from gpuqa.core.errors import GpuqaError
from gpuqa.core.output_kinds import UNMARKED, Kind
from gpuqa.core.stdout import is_standard_output, standard_output

StrPath = str | os.PathLike[str]
Outputs = Iterable[tuple[StrPath | None, Kind]]

_FORMULA_STARTS = ("=", "+", "-", "@")
_may_overwrite = ContextVar("may_overwrite", default=False)


@contextmanager
def overwriting(allowed: bool = True) -> Iterator[None]:
    """Within the block, outputs may replace any file but an input, as with `--overwrite`.

    Otherwise an output replaces only an empty file, or gpuqa's own earlier output of the same kind.
    """
    token = _may_overwrite.set(allowed)
    try:
        yield
    finally:
        _may_overwrite.reset(token)


def check_outputs(outputs: Outputs, inputs: Iterable[StrPath] = ()) -> None:
    """Before any work, refuse outputs that cannot be written or would replace a user's file."""
    sources = [Path(source) for source in inputs]
    seen: set[Path] = set()
    for path, kind in ((Path(name), kind) for name, kind in outputs if name is not None):
        if path.is_dir():
            raise GpuqaError(f"{path}: is a folder; give a file name")
        if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
            raise GpuqaError(f"{path}: is also an input, and would be overwritten; choose another name")
        if path.resolve() in seen:
            raise GpuqaError(f"{path}: is named for two outputs; give each its own name")
        seen.add(path.resolve())
        if is_standard_output(path) or _is_device_or_pipe(path):
            continue
        _check_replaceable(path, kind)
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise GpuqaError(f"{path}: cannot write in {folder}; choose a folder that you can write to")


def _check_replaceable(path: Path, kind: Kind) -> None:
    if _may_overwrite.get() or not path.is_file() or not path.stat().st_size or kind.recognises(path):
        return
    what = "already exists" if kind.signature is None else f"already exists, and is not {kind.name}"
    raise GpuqaError(f"{path}: {what}; choose another name, or give --overwrite to replace it")


def _is_device_or_pipe(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


@contextmanager
def atomic_path(path: StrPath, kind: Kind = UNMARKED) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` only if the block succeeds."""
    if _is_device_or_pipe(Path(path)):
        yield Path(path)  # Renaming would replace /dev/null itself.
        return
    final = Path(path).resolve()
    temporary = final.with_name(f".partial-{os.urandom(6).hex()}{final.suffix}")
    try:
        _check_replaceable(Path(path), kind)
        final.parent.mkdir(parents=True, exist_ok=True)
        if before := final.stat() if final.exists() else None:
            temporary.touch(0o600)  # What replaces a private file is private from the start.
        yield temporary
        _check_replaceable(Path(path), kind)  # The block may have taken hours.
        if before:
            _copy_permissions(before, temporary)
        temporary.replace(final)
    except OSError as error:
        cause = error.strerror or error
        raise GpuqaError(f"{path}: cannot write ({cause}); check the folder and the free space") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def _copy_permissions(source: os.stat_result, path: Path) -> None:
    with suppress(OSError, AttributeError):  # Only root can give a file away, and Windows has no groups.
        os.chown(path, -1, source.st_gid)
        os.chown(path, source.st_uid, -1)
    with suppress(OSError):  # Some file systems have no modes.
        path.chmod(stat.S_IMODE(source.st_mode))


def write_bytes(path: StrPath, data: bytes, kind: Kind = UNMARKED) -> None:
    with atomic_path(path, kind) as temporary:
        temporary.write_bytes(data)


@contextmanager
def text_output(path: StrPath, kind: Kind = UNMARKED) -> Iterator[TextIO]:
    if is_standard_output(path):
        yield standard_output()
        return
    with (
        atomic_path(path, kind) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        yield file


def write_text(path: StrPath, text: str, kind: Kind = UNMARKED) -> None:
    with text_output(path, kind) as file:
        file.write(text)


def write_json(path: StrPath, document: Any, kind: Kind = UNMARKED) -> None:
    """Write strict JSON: NaN and infinities become null."""
    write_text(path, json.dumps(strict_json(document), indent=1, allow_nan=False) + "\n", kind)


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


def write_csv(
    path: StrPath, header: Sequence[str], rows: Iterable[Iterable[Any]], kind: Kind = UNMARKED
) -> None:
    """Write a table whose text no spreadsheet will run as a formula. None and NaN are empty cells."""
    with text_output(path, kind) as file:
        writer = csv.writer(file)
        writer.writerow(map(csv_cell, header))
        # Most cells are plain numbers, and a call for each would take longer than writing them.
        writer.writerows(
            [cell if type(cell) is float and cell == cell else csv_cell(cell) for cell in row] for row in rows
        )


def csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    if isinstance(value, float) and math.isnan(value):
        return None
    return value
