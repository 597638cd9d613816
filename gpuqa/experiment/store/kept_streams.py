"""The streams that a run keeps in its folder."""

import hashlib
import json
import re
import shutil
import sqlite3
from pathlib import Path

from gpuqa.core import INTERNAL, as_file_name, atomic_path
from gpuqa.encoders import number_text
from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.run_info import ORIGINAL
from gpuqa.experiment.store.database import format_version
from gpuqa.jobs import KnownFile, stamp_of
from gpuqa.points import SentStream

STREAMS_NAME = "streams"
Key = tuple[int, int, float]

_RATE_NAMES = "{}kbps", "quality{}", "qp{}"  # By `RateKind`.
_LONGEST_PART = 56  # In bytes: three of them and the rest fit in a file name.


def stored_streams(connection: sqlite3.Connection, directory: Path) -> dict[Key, KnownFile]:
    """Those of the stored encodes, as they were when they were kept."""
    if format_version(connection) < 2:
        return {}
    query = (
        "SELECT input, setting, rate, path, sha256, stamp FROM streams "
        "JOIN encodes USING (input, setting, rate, stream_bytes)"
    )
    return {
        (clip, setting, rate): KnownFile(
            directory.absolute() / as_file_name(path), sha256, tuple(json.loads(stamp))
        )
        for clip, setting, rate, path, sha256, stamp in connection.execute(query)
    }


def put_in_place(sent: SentStream, directory: Path, plan: RunPlan, row: int) -> tuple[str, str, str]:
    """Gives what the store records: the path from `directory`, the digest and the stamp."""
    name = f"{_name(plan, row)}{sent.suffix}"
    with atomic_path(path := directory / as_file_name(name), INTERNAL) as temporary:
        if isinstance(sent.content, bytes):
            temporary.write_bytes(sent.content)
        else:
            shutil.move(sent.content, temporary)
    return name, sent.sha256, json.dumps(stamp_of(path))


def _name(plan: RunPlan, row: int) -> str:
    """It ends in a digest of the point's key, so that other options under one name never share a file."""
    at = {name: plan.points.at[row, name] for name in ("clip", "codec", "setting", "rate")}
    clip, codec, setting = plan.clips[at["clip"]], plan.codecs[at["codec"]], plan.settings[at["setting"]]
    rate = _RATE_NAMES[setting.rate_kind].format(number_text(at["rate"]))
    digest = hashlib.sha256(f"{clip.clip.description}{setting.description}{rate}".encode()).hexdigest()
    parts = (
        codec.name,
        codec.preset if codec.has_presets else "",
        "" if clip.analyzer == ORIGINAL else f"{clip.analyzer}{clip.clip.level}",
    )
    words = [*map(_safe, filter(None, parts)), clip.clip.encoded_size, rate, digest[:8]]
    return f"{STREAMS_NAME}/{_safe(clip.sequence)}/{'_'.join(words)}"


def _safe(name: str) -> str:
    short = name.encode(errors="ignore")[:_LONGEST_PART].decode(errors="ignore")
    return re.sub(r"[^\w.+=,-]+", "-", short).strip(".-") or "unnamed"
