"""Reading the JSON files that gpuqa itself wrote."""

import json
from pathlib import Path
from typing import Any

from gpuqa.analysis.tables.decoding import read_text
from gpuqa.core.errors import GpuqaError


def check_version(path: Path, version: float, newest: int) -> None:
    if version > newest:
        raise GpuqaError(
            f"{path}: has format version {version:g}, and this gpuqa reads {newest}; upgrade gpuqa"
        )


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """A JSON object whose `format_version` is at most `newest`. `kind` names what it should be."""
    try:
        document = json.loads(read_text(path)[0])
    except (ValueError, RecursionError) as error:
        raise GpuqaError(f"{path}: is not valid JSON ({error}); give {kind}, unedited") from error
    if not isinstance(document, dict) or not isinstance(document.get("format_version"), int | float):
        raise GpuqaError(f"{path}: has no format_version; give {kind}")
    check_version(path, document["format_version"], newest)
    return document
