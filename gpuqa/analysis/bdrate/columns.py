"""Which columns of a table of encodes give the codec, the sequence and the bitrate."""

import re
from collections import defaultdict

import numpy as np

from gpuqa.analysis.bdrate.units import bitrate_unit
from gpuqa.analysis.tables.by_hand import FILE_COLUMN
from gpuqa.analysis.tables.metric_columns import RATE_SETTING
from gpuqa.analysis.tables.names import bare_key, column_key, without_suffix
from gpuqa.analysis.tables.table import UserTable
from gpuqa.core import GpuqaError

ROLES = ("codec", "sequence", "bitrate")
SERIES = "series"

CODEC = (
    *("codec", "encoder", "codec_name", "encoder_name", "video_codec", "vcodec"),
    *("method", "algorithm", "model"),
)
_SEQUENCE = (
    *("sequence", "clip", "video", "sequence_name", "seq", "clip_name", "src", "source", "src_name"),
    *("source_name", "content", "scene", "reference", "ref", "input", "title", "image", "name"),
    *("seq_name", "seq_id", "sequence_id", "img", "img_name", "image_name"),
    *("video_name", "file", "file_name"),
)
# A column with one of these names may name each encode.
_ENCODE = ("distorted", "video_name", "file", "file_name", "path", "output", "name", "video", "clip", "pvs")
# Beside one of these, a plain "bitrate" is the target.
_REAL_BITRATE = tuple(
    name
    for real in ("real", "actual", "measured", "achieved")
    for name in (f"{real}_bitrate_kbps", f"{real}_bitrate", f"{real}_kbps", f"bitrate_{real}")
)
_BITRATE = (
    *("bitrate_kbps", "bitrate_kbit_s", "bitrate_kb_s", "bitrate", "kbps", "rate_kbps", "rate"),
    *("bitrate_mbps", "mbps", "bitrate_bps", "bitrate_kbits", "video_bitrate", "video_bitrate_kbps"),
    *("avg_bitrate", "average_bitrate", "bpp", "bits_per_pixel", "rate_bpp", "bitrate_bpp"),
    *("bitrate_mb_s", "rate_kb_s", "kbit_s", "kb_s", "mbit_s", "mb_s", "file_size", "bytes"),
)
KNOWN = {*CODEC[:-3], *_SEQUENCE[:3], *_BITRATE, *_REAL_BITRATE, "quality"}
_FILE_NAME = re.compile(r"[a-z]{3}.*_.*\d|\.(mp4|mkv|webm|ivf|obu|bin|26[456])$", re.IGNORECASE)
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[km](?![ac-z]))?|(?<![a-z])(?:low|mid|high)(?![a-z]))", re.IGNORECASE)


def codec_columns(table: UserTable) -> list[int]:
    """With none in the table, each of several files is a codec."""
    if columns := table.role("codec", (*CODEC, FILE_COLUMN)):
        return columns
    raise table.lacks("codec")


def sequence_columns(table: UserTable, codec: list[int]) -> list[int]:
    if columns := table.role("sequence", ["sequence"]):
        for name in table.headers(columns):
            if RATE_SETTING.fullmatch(column_key(name)):
                raise GpuqaError(
                    f"{table.path}: {name!r} is a setting that moves a point along its curve, not a "
                    "sequence; name the column of clips or pictures with --column sequence=NAME"
                )
        return columns
    for key in _SEQUENCE:
        column = table.find([key])
        if column is not None and any(names := table.keys(column)):
            encodes = set(zip(table.joined(codec), names, strict=True))
            if key not in _ENCODE or len(encodes) < len(names):
                return [column]
    return []


def bitrate_column(table: UserTable) -> int:
    if "bitrate" not in table.roles and (real := table.find(_REAL_BITRATE)) is not None:
        table.note(f"the bitrates are taken from {table.names[real]!r}")
        return real
    if (column := table.one("bitrate", _BITRATE)) is None:
        raise table.lacks("bitrate", "bitrate_kbps")
    return column


def read_bitrates(table: UserTable, column: int) -> tuple[np.ndarray, str]:
    """The values and their unit, which is empty for a bitrate whose header states none."""
    bitrates = table.numbers(column)
    for row in np.flatnonzero(bitrates <= 0):
        raise table.error(row, column, f"{table.rows[row][column]!r} is not a bitrate; give one above zero")
    name = table.names[column]
    below = table.units.get(name, "").strip("()[]-")
    factor, unit = bitrate_unit(f"{name} ({below})" if below else name)
    return bitrates * factor, unit


def add_series(tables: list[UserTable]) -> None:
    """Name alike the encodes whose file names differ in one number: `x264_fast` for `x264_fast_22.mp4`."""
    named = [
        (table, [_NUMBER.split(without_suffix(name)) for name in names])
        for table in tables
        if table.named(SERIES) is None and (names := _encode_names(table))
    ]
    alike = defaultdict(list)
    for parts in (parts for _, names in named for parts in names):
        alike[tuple(parts[::2])].append(parts)
    for group in alike.values():
        if places := range(len(group[0]) - 2, 0, -2):
            varying = max(places, key=lambda place: len({parts[place] for parts in group}))
            for parts in group:
                parts[varying] = ""
    for table, group in named:
        table.add(SERIES, [re.sub(r"(?<=[_-])[_-]+", "", "".join(parts)).strip("_-/ ") for parts in group])


def _encode_names(table: UserTable) -> list[str]:
    """The column of file names that tells most rows apart."""
    named = [
        table.cells(column)
        for column in table.free()
        if bare_key(table.names[column]) in map(bare_key, _ENCODE)
        or all(map(_FILE_NAME.search, table.cells(column)))
    ]
    return max(named, key=lambda names: len(set(names)), default=[])
