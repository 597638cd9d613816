"""One run: the data, every combination in every mode, the closed loop, and the files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from tqdm import tqdm

from gpuqa.analysis.tables import TableOptions
from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import StrPath, check_outputs, write_csv
from gpuqa.rdmodels.catalog import MODELS, UPDATERS, Combination, combine, published_variants
from gpuqa.rdmodels.macroblocks import MacroblockTable
from gpuqa.rdmodels.modes import Controls, run_trial
from gpuqa.rdmodels.mpeg2.headers import LARGEST_SIZE
from gpuqa.rdmodels.ranking import ModeTables
from gpuqa.rdmodels.settings import Settings
from gpuqa.rdmodels.streams import BEST_POSSIBLE, steering_combinations, stream_name, summarise
from gpuqa.rdmodels.user_table import read_user_table, write_user_table

if TYPE_CHECKING:
    from gpuqa.rdmodels.clip import Clip

Item = TypeVar("Item")

_TABLE_SUFFIXES = (".npz", ".csv", ".tsv", ".txt")
_CSV_NAMES = (*(field.name for field in fields(ModeTables)), "closed_loop", "closed_loop_summary")


@dataclass(frozen=True)
class Results:
    source: str
    settings: Settings
    video: str | None  # Its format, rate and device; None when the source is a table.
    macroblocks: MacroblockTable
    combinations: Sequence[Combination]
    modes: ModeTables
    closed_loop: pd.DataFrame  # One row for each stream. Empty when the loop did not run, as is the next.
    closed_loop_summary: pd.DataFrame
    notes: Sequence[str]


def compare_models(source: StrPath, out: StrPath, *, progress: bool = False, **options: Any) -> Results:
    """Try the models on a video, a saved `.npz` or a CSV table, and write the results into the folder `out`.

    `options` are the fields of `Settings`.
    """
    settings, folder = Settings(**options), Path(out)
    combinations = _combinations(settings)
    steering = steering_combinations(settings.closed_loop, combinations)
    is_table = Path(source).suffix.lower() in _TABLE_SUFFIXES
    if is_table and (settings.bitrates or (settings.closed_loop and steering)):
        raise GpuqaError(
            f"{source}: a table has no pictures to encode; give a video, or drop the closed loop"
        )
    data_files = [folder / "macroblocks.npz"] * (not is_table) + [
        folder / "macroblocks.csv"
    ] * settings.table_csv
    if folder.exists() and not folder.is_dir():
        raise GpuqaError(f"{out}: is a file; give a folder for the results")
    check_outputs([*data_files, *(folder / f"{name}.csv" for name in _CSV_NAMES)], [source])

    clip, table, notes = (
        _from_table(source, settings) if is_table else _from_video(source, settings, progress)
    )
    notes += [
        f"{name}: {why}" for registry in (MODELS, UPDATERS) for name, why in registry.failures().items()
    ]
    for path in data_files:
        (MacroblockTable.save if path.suffix == ".npz" else write_user_table)(table, path)
    modes = try_models(table, combinations, progress=progress)
    _write_tables(folder, vars(modes))

    points = summary = pd.DataFrame()
    if clip and steering and (clip.format.width > LARGEST_SIZE[0] or clip.format.height > LARGEST_SIZE[1]):
        notes.append(
            "the closed loop is left out: its encoder writes frames of up to {}x{}".format(*LARGEST_SIZE)
        )
    elif clip and steering:
        points = _close_loop(source, clip, table, steering, folder, settings, progress)
        summary, cautions = summarise(points)
        notes += cautions
        _write_tables(folder, {"closed_loop": points, "closed_loop_summary": summary})
    if points.empty and (folder / "closed_loop.csv").exists():
        notes.append(f"{folder}: its closed-loop tables and streams are from an earlier run")
    video = f"{clip.format}, {float(clip.fps):.5g} frames/s, on {clip.batches[0].device}" if clip else None
    return Results(str(source), settings, video, table, combinations, modes, points, summary, notes)


def try_models(
    table: MacroblockTable, combinations: Sequence[Combination], *, progress: bool = False
) -> ModeTables:
    """Every combination in all three modes, on each frame type apart."""
    parts = []
    for kind, part in table.by_type().items():
        controls = Controls.suiting(part)
        trials = [
            run_trial(part, each, controls) for each in _shown(combinations, f"{kind}-frames", progress)
        ]
        parts.append(ModeTables.from_trials(part, controls, trials))
    return ModeTables.join(parts)


def _combinations(settings: Settings) -> list[Combination]:
    variants = published_variants(settings.inverse_exponent, settings.rho_distortion)
    given = {model.name for model in settings.models if not isinstance(model, str)}
    return [
        each if each.model.name in given else each._replace(model=variants.get(each.model.name, each.model))
        for each in combine(settings.models, settings.updaters)
    ]


def _shown(items: Iterable[Item], label: str, progress: bool, total: int | None = None) -> Iterable[Item]:
    return tqdm(items, label, total, leave=False, disable=None if progress else True)


def _from_table(source: StrPath, settings: Settings) -> tuple[None, MacroblockTable, list[str]]:
    notes: list[str] = []
    if Path(source).suffix.lower() == ".npz":
        table = MacroblockTable.load(source)
    else:
        table, notes = read_user_table(source, TableOptions(settings.encoding, settings.decimal))
    if settings.start > table.frame[-1]:
        raise GpuqaError(f"{source}: has no frame {settings.start}; give an earlier --start")
    table = table[table.frame >= settings.start]
    return None, table[: table.frame_sizes()[: settings.frames].sum()], notes


def _from_video(
    source: StrPath, settings: Settings, progress: bool
) -> tuple["Clip", MacroblockTable, list[str]]:
    from gpuqa.rdmodels.clip import measure_clip, read_clip  # A table needs no torch.

    clip, notes = read_clip(source, settings)
    frames = _shown(measure_clip(clip, settings), "macroblocks", progress, len(clip))
    return clip, MacroblockTable.join(list(frames)), notes


def _close_loop(
    source: StrPath,
    clip: "Clip",
    table: MacroblockTable,
    steering: Sequence[Combination],
    folder: Path,
    settings: Settings,
    progress: bool,
) -> pd.DataFrame:
    from gpuqa.rdmodels.closed_loop import encode_point, suitable_bitrates

    bitrates = sorted(set(settings.bitrates)) or suitable_bitrates(table, clip)
    runs: list[tuple[Combination | None, dict[str, str]]] = [
        (None, {"name": BEST_POSSIBLE, "model": BEST_POSSIBLE, "updater": ""}),
        *((each, each.labels()) for each in steering),
    ]
    plan = [(*run, kbps, f"streams/{stream_name(run[1]['name'], kbps)}") for run in runs for kbps in bitrates]
    check_outputs([folder / stream for *_, stream in plan], [source])
    return pd.DataFrame(
        {**labels, **encode_point(clip, combination, kbps, folder / stream, settings), "stream": stream}
        for combination, labels, kbps, stream in _shown(plan, "closed loop", progress)
    )


def _write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", list(table.columns), table.itertuples(index=False))
