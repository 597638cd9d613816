"""One run: the data, every combination in every mode, the closed loop, and the files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpuqa import metrics
from gpuqa.core import UNMARKED, GpuqaError, StrPath, check_outputs, csv_kind, write_csv
from gpuqa.rdmodels.catalog import MODELS, UPDATERS, Combination, combine, published_variants
from gpuqa.rdmodels.macroblocks import MACROBLOCK_FILE, MacroblockTable
from gpuqa.rdmodels.modes import Controls, run_trial
from gpuqa.rdmodels.mpeg2.headers import LARGEST_SIZE
from gpuqa.rdmodels.ranking import ModeTables
from gpuqa.rdmodels.settings import Settings
from gpuqa.rdmodels.sources import is_table, read_data
from gpuqa.rdmodels.stream_files import check_streams, replace_streams
from gpuqa.rdmodels.streams import steering_combinations, stream_paths, summarise
from gpuqa.rdmodels.user_table import MACROBLOCK_CSV, write_user_table
from gpuqa.rdmodels.workers import Workers
from gpuqa.video import files_of

if TYPE_CHECKING:
    from gpuqa.rdmodels.clip import Pictures

_LOOPS = {
    "lambda_loop": "closed loop with one lambda",
    "closed_loop": "closed loop with equal bits per macroblock",
}
_LOOP_TABLES = [name + part for name in _LOOPS for part in ("", "_summary")]
_CSV_NAMES = (*(field.name for field in fields(ModeTables)), *_LOOP_TABLES)
_TABLE = csv_kind(
    "rdmodels", r"(frame_type,(q_train,q_test,)?)?name,(model,updater|bitrate_error),|frame_type,model,theta,"
)


@dataclass(frozen=True)
class Results:
    """What `compare_models` measured. The ranking is `modes.ranking`."""

    source: str
    settings: Settings
    video: str  # Its format, rate and device; empty when the source is a table.
    macroblocks: MacroblockTable
    combinations: Sequence[Combination]
    modes: ModeTables
    closed_loop: pd.DataFrame  # A row for each stream of even spending. The loops' tables may be empty.
    closed_loop_summary: pd.DataFrame
    notes: Sequence[str]
    lambda_loop: pd.DataFrame = field(default_factory=pd.DataFrame)  # The same, for one lambda.
    lambda_loop_summary: pd.DataFrame = field(default_factory=pd.DataFrame)


def compare_models(source: StrPath, out: StrPath, *, progress: bool = False, **options: Any) -> Results:
    """Try the models on a video, a saved `.npz` or a CSV table, and write the results into the folder `out`.

    `options` are the flags of `gpuqa rdmodels`. It writes everything but the report.
    """
    settings, folder = Settings(**options), Path(out)
    if settings.backend != "auto":
        metrics.BACKENDS.get(settings.backend)  # Refused now, rather than after the modes have run.
    combinations = _combinations(settings)
    steering = steering_combinations(settings.closed_loop, combinations)
    if is_table(source) and (settings.bitrates or (settings.closed_loop and steering)):
        raise GpuqaError(f"{source}: a table has no pictures for the closed loop to encode; give a video")
    saved = [] if is_table(source) else [folder / "macroblocks.npz"]
    exported = [folder / "macroblocks.csv"] if settings.table_csv else []
    tables = [(folder / f"{name}.csv", _TABLE) for name in _CSV_NAMES]
    # Users write tables with the columns of macroblocks.csv too, so only an earlier run marks it as ours.
    exported_kind = MACROBLOCK_CSV if (folder / "ranking.csv").is_file() else UNMARKED
    data = [*((path, MACROBLOCK_FILE) for path in saved), *((path, exported_kind) for path in exported)]
    check_outputs([*data, *tables], files_of(str(source)))

    loops: dict[str, pd.DataFrame] = {}
    with Workers(settings.jobs, progress) as workers:
        table, clip, notes = read_data(source, settings, workers)
        bitrates = _closed_loop_bitrates(table, clip, settings, notes) if clip and steering else []
        streams = dict.fromkeys(folder / path for path in stream_paths(steering, bitrates))
        check_streams(folder, streams, files_of(str(source)))
        for path in saved:
            table.save(path)
        for path in exported:
            write_user_table(table, path)
        modes = try_models(table, combinations, workers)
        _write_tables(folder, vars(modes))
        # The streams wait here until all are made, so that a stopped run leaves none that no table lists.
        staging = Path(workers.enter_context(TemporaryDirectory(prefix=".partial-", dir=folder)))
        if clip and bitrates:
            from gpuqa.rdmodels.closed_loop import close_loop

            loops = close_loop(clip, steering, bitrates, staging, settings, workers, notes)
            for name, label in _LOOPS.items():
                loops[f"{name}_summary"], cautions = summarise(loops[name], label)
                notes += cautions
        notes += replace_streams(folder, staging, files_of(str(source)))
        _write_tables(folder, loops)
    notes += [
        f"{name}: {why}" for registry in (MODELS, UPDATERS) for name, why in registry.failures().items()
    ]
    loops = {name: loops.get(name, pd.DataFrame()) for name in _LOOP_TABLES}
    return Results(str(source), settings, str(clip or ""), table, combinations, modes, notes=notes, **loops)


def _closed_loop_bitrates(
    table: MacroblockTable, clip: "Pictures", settings: Settings, notes: list[str]
) -> list[float]:
    from gpuqa.rdmodels.closed_loop import suitable_bitrates

    width, height = LARGEST_SIZE
    if clip.format.width > width or clip.format.height > height:
        notes.append(
            f"the closed loop is skipped: its encoder supports frame sizes only up to {width}x{height}"
        )
        return []
    return sorted(set(settings.bitrates)) or suitable_bitrates(table, clip)


def try_models(table: MacroblockTable, combinations: Sequence[Combination], workers: Workers) -> ModeTables:
    """Every combination in all three modes, on each frame type apart."""
    parts = []
    for kind, part in table.by_type().items():
        controls = Controls.suiting(part)
        trials = workers.map(
            [partial(run_trial, part, combination, controls) for combination in combinations],
            f"{kind}-frames",
        )
        parts.append(ModeTables.from_trials(part, controls, trials))
    return ModeTables.join(parts)


def _combinations(settings: Settings) -> list[Combination]:
    variants = published_variants(settings.inverse_exponent, settings.rho_distortion)
    given = {model.name for model in settings.models if not isinstance(model, str)}
    return [
        combination
        if combination.model.name in given
        else combination._replace(model=variants.get(combination.model.name, combination.model))
        for combination in combine(settings.models, settings.updaters)
    ]


def _write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", list(table.columns), table.itertuples(index=False), _TABLE)
