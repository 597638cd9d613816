"""Macroblock data from any of its three sources."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gpuqa.analysis.tables import TableOptions
from gpuqa.core import GpuqaError, StrPath
from gpuqa.rdmodels.macroblocks import MacroblockTable
from gpuqa.rdmodels.settings import Settings
from gpuqa.rdmodels.user_table import read_user_table
from gpuqa.rdmodels.workers import Workers

if TYPE_CHECKING:
    from gpuqa.rdmodels.clip import Pictures


class Data(NamedTuple):
    table: MacroblockTable
    clip: Pictures | None
    notes: list[str]


def is_table(source: StrPath) -> bool:
    return Path(source).suffix.lower() in (".npz", ".csv", ".tsv", ".txt")


def read_data(source: StrPath, settings: Settings, workers: Workers) -> Data:
    """Read the source, and start the workers as soon as its size is known."""
    return (_from_table if is_table(source) else _from_video)(source, settings, workers)


def _from_table(source: StrPath, settings: Settings, workers: Workers) -> Data:
    notes: list[str] = []
    if Path(source).suffix.lower() == ".npz":
        table = MacroblockTable.load(source)
    else:
        table, notes = read_user_table(source, TableOptions(settings.encoding, settings.decimal))
    if settings.start > table.frame[-1]:
        raise GpuqaError(f"{source}: has no frame {settings.start}; give an earlier --start")
    table = table[table.frame >= settings.start]
    table = table[: table.frame_sizes()[: settings.frames].sum()]
    workers.start(len(table))
    return Data(table, None, notes)


def _from_video(source: StrPath, settings: Settings, workers: Workers) -> Data:
    import torch  # A table needs none.

    from gpuqa.rdmodels.clip import macroblock_count, measure_clip, read_clip

    clip, notes = read_clip(source, settings)
    workers.start(len(clip) * macroblock_count(clip.format))
    # The ops are small, so torch's threads gain little, and stall when another process holds a core.
    workers.callback(torch.set_num_threads, torch.get_num_threads())
    torch.set_num_threads(1)
    frames = workers.shown(measure_clip(clip, settings), "macroblocks", len(clip))
    return Data(MacroblockTable.join(list(frames)), clip, notes)
