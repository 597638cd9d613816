"""Reading JSON: the files that gpuqa itself wrote, and others that hold a table."""

import json
from pathlib import Path
from typing import Any

from gpuqa.analysis.tables.decoding import decode, read_bytes
from gpuqa.analysis.tables.limits import PARSED
from gpuqa.analysis.tables.numbers import cell_text
from gpuqa.core import GpuqaError

_COMPARE_FORMAT_VERSION = 1
# What a row says of its encode, before the mean of each metric.
COMPARISON_FACTS = ("distorted", "reference", "codec", "bitrate_kbps", "resolution", "scored_as")


def check_version(path: Path, version: float, newest: int) -> None:
    if version > newest:
        raise GpuqaError(
            f"{path}: has format version {version:g}, and this gpuqa reads {newest}; upgrade gpuqa"
        )


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """A JSON object whose `format_version` is at most `newest`. `kind` names what it should be."""
    document = _parse(path, decode(path, read_bytes(path))[0], kind)
    if not isinstance(document, dict) or not isinstance(document.get("format_version"), int | float):
        raise GpuqaError(f"{path}: has no format_version; give {kind}")
    check_version(path, document["format_version"], newest)
    return document


def _parse(path: Path, text: str, kind: str) -> Any:
    PARSED.check(path, rows=text.count("{") + text.count("[") - 1, cells=text.count(","))
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise GpuqaError(f"{path}: is not valid JSON ({error}); give {kind}, unedited") from error


def json_rows(path: Path, text: str) -> list[list[str]]:
    """A header and rows, from a list of records, a list for each column, or the results of `compare`."""
    document = _parse(path, text, "the file as it was written")
    is_object = isinstance(document, dict)
    records = document.get("results", document) if is_object else document
    if is_object and "format_version" in document:
        records = _comparison_records(path, document)
    elif isinstance(records, dict):
        columns = {name: values for name, values in records.items() if isinstance(values, list)}
        if len(set(map(len, columns.values()))) > 1:
            raise GpuqaError(f"{path}: its lists differ in length; give each column a value for every row")
        PARSED.check(path, rows=max(map(len, columns.values()), default=0))
        # CompressAI writes a file for each codec, with the codec's name beside the results.
        codec = {"codec": document["name"]} if isinstance(document.get("name"), str) else {}
        records = [
            codec | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    flat = isinstance(records, list) and all(
        isinstance(record, dict) and not any(isinstance(value, dict | list) for value in record.values())
        for record in records
    )
    if not (flat and records):
        raise GpuqaError(
            f"{path}: holds no table; give a list of flat records, a list for each column, "
            "or the file that gpuqa compare --json wrote"
        )
    names = list(dict.fromkeys(name for record in records for name in record))
    PARSED.check(path, rows=len(records), columns=len(names))
    return [names, *([cell_text(record.get(name)) for name in names] for record in records)]


def _comparison_records(path: Path, document: dict[str, Any]) -> list[dict[str, Any]]:
    try:
        check_version(path, document["format_version"], _COMPARE_FORMAT_VERSION)
        return [_comparison_record(document, result) for result in document["results"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise GpuqaError(
            f"{path}: does not hold the results of a comparison; give what gpuqa compare --json wrote"
        ) from error


def _comparison_record(document: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
    def size(video: dict[str, Any]) -> str:
        return f"{video.get('width')}x{video.get('height')}"

    video, start = result["distorted"], document.get("pairing", {}).get("start", 0)
    pairing = document.get("pairing", {})
    # A filter for the distorted file, such as a scaler, is part of that encode. These are not.
    ways = {name: value for name in ("crop", "crop_ref", "filter_ref") if (value := pairing.get(name))}
    ways |= {name: given["model"] for name, given in document.get("settings", {}).items() if "model" in given}
    facts = (
        *(video["path"], (document.get("reference") or {}).get("path")),
        *(video.get("codec") or "raw", video.get("bitrate_kbps"), size(video)),
        f"{result.get('frames')} frames from frame {start} at {size(result.get('scored_as', {}))}"
        + "".join(f", {name} {value}" for name, value in ways.items()),
    )
    means = {name: pooled["mean"] for name, pooled in result["summary"].items()}
    return dict(zip(COMPARISON_FACTS, facts, strict=True)) | means
