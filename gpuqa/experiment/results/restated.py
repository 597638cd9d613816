"""A run with the columns that `ssim_db` and `global_psnr` ask for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpuqa.analysis import (
    GLOBAL_PSNR,
    SSIM_METRICS,
    cap_of,
    capped_column,
    global_column,
    global_psnr,
    metric_of,
    ssim_decibels,
)
from gpuqa.experiment.run_info import RunInfo
from gpuqa.experiment.store.reader import StoredRun
from gpuqa.metrics import Column, lifting_frames


@dataclass(frozen=True)
class RestatedRun(StoredRun):
    stored: StoredRun

    def per_frame_of(self, rows: Iterable[int]) -> Iterator[dict[str, np.ndarray]]:
        names = _in_decibels(self.stored.info)
        for scores in self.stored.per_frame_of(rows):
            yield scores | {new: ssim_decibels(scores[old]) for old, new in names.items() if old in scores}


def restated(run: StoredRun) -> StoredRun:
    """SSIM's columns in dB take the place of its own in every curve. Those stay among the points."""
    info = run.info
    renamed, added = _in_decibels(info), _global_columns(info)
    if not renamed and not added:
        return run
    rows = run.points.index[run.points["status"] == "ok"]
    names = [*renamed.values(), *(f"{name}_variance" for name in renamed.values()), *added.values()]
    names += [named(name) for name in renamed.values() for named in (global_column, capped_column)]
    records = [_pooled(scores, renamed, added) for scores in run.per_frame_of(rows)]
    points = run.points.join(pd.DataFrame(records, index=rows, columns=names, dtype=float))
    metrics = {
        name: [
            *(renamed.get(column, column) for column in own),
            *(added[column] for column in own if column in added),
        ]
        for name, own in info.metrics.items()
    }
    columns = [column for own in metrics.values() for column in own]
    info = replace(
        info,
        metrics=metrics,
        columns={column: info.columns.get(column, "higher") for column in columns},
        units={column: info.units.get(column, "dB") for column in columns},
        ssim_db=False,
        global_psnr=False,
    )
    return RestatedRun(run.directory, info, points, run, plan_mark=run.plan_mark)


def _in_decibels(info: RunInfo) -> dict[str, str]:
    wanted = SSIM_METRICS if info.ssim_db else ()
    return {old: old.replace(name, f"{name}_db") for name in wanted for old in info.metrics.get(name, ())}


def _global_columns(info: RunInfo) -> dict[str, str]:
    own = info.metrics.get("psnr", ()) if info.global_psnr else ()
    return {old: old.replace("psnr", GLOBAL_PSNR) for old in own if metric_of(old) == "psnr"}


def _pooled(
    scores: dict[str, np.ndarray], renamed: dict[str, str], added: dict[str, str]
) -> dict[str, float]:
    scored = {name: kept for name, values in scores.items() if len(kept := values[np.isfinite(values)])}
    pooled: dict[str, float] = {}
    for old in renamed.keys() & scored.keys():
        new, values = renamed[old], ssim_decibels(scored[old])
        column = Column(new, "dB", "higher", cap=cap_of(new), has_global=True)
        pooled |= {new: values.mean(), f"{new}_variance": values.var()}
        pooled[global_column(new)] = ssim_decibels(scored[old].mean(keepdims=True))[0]
        pooled[capped_column(new)] = lifting_frames({new: values}, column)
    return pooled | {added[old]: global_psnr(scored, old) for old in added.keys() & scored.keys()}
