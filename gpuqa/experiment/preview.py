"""A dry run: the size of the plan, and its time from a few sample encodes."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from gpuqa.core import GpuqaError, StrPath
from gpuqa.experiment.disk_estimate import estimate_bytes, free_bytes, rows_to_sample
from gpuqa.experiment.planning.plan import RunPlan
from gpuqa.experiment.preparing import ExperimentLike, Prepared, as_experiment, prepare, prepare_diagnosis
from gpuqa.experiment.run_info import RunInfo
from gpuqa.jobs import Executor, Failure, LocalPool
from gpuqa.points import TIMED_RUNS, SampleTask

_SAMPLES_OF_NAMED_CODECS = 16
_SAMPLES_OF_A_GRID = 8
_LEAST_SAMPLES = 4
_SAMPLE_FRAMES = 60


@dataclass(frozen=True)
class Preview:
    """`table` counts points by sequence and analyzer. `seconds` is None if no sample could be encoded.

    Of the points `to_run`, those `to_rescore` have kept streams. `stream_bytes` is for the new ones to keep.
    """

    info: RunInfo
    table: pd.DataFrame
    encodes: int
    to_run: int
    timed: int
    workers: int
    samples: int
    seconds: float | None
    notes: list[str]
    to_rescore: int = 0
    stream_bytes: float | None = None


def preview_experiment(
    experiment: ExperimentLike,
    out: StrPath | None = None,
    *,
    executor: Executor | None = None,
    backend: str = "auto",
    retime: bool = False,
) -> Preview:
    """Check an experiment and say what running it into `out` would take. Nothing is written there."""
    checked = as_experiment(experiment)
    with nullcontext(executor) if executor else LocalPool() as pool:
        folder = Path(out) if out else None
        run = prepare(checked, folder, pool, backend, retime)
        preview = _preview(run, folder, pool)
        if not checked.config.diagnose:
            return preview
        probes = _preview(prepare_diagnosis(checked, run, folder, pool, backend), folder, pool)
    return replace(
        preview,
        table=pd.concat([preview.table, probes.table], ignore_index=True),
        encodes=preview.encodes + probes.encodes,
        to_run=preview.to_run + probes.to_run,
        samples=preview.samples + probes.samples,
        seconds=None
        if preview.seconds is None or probes.seconds is None
        else preview.seconds + probes.seconds,
        notes=preview.notes + probes.notes,
    )


def _preview(prepared: Prepared, out: Path | None, pool: Executor) -> Preview:
    plan, missing, encodes, _ = prepared
    notes = list(plan.info.notes)
    new = missing[plan.encoded_here(missing) & missing["kept"].isna()]
    chosen = _choose(plan, missing).index.union(rows_to_sample(plan, new) if plan.keeps_streams else [])
    speeds, workers = _sample(plan, missing.loc[chosen], pool, notes), pool.workers
    stream_bytes = estimate_bytes(plan, new, speeds["frame_bytes"]) if plan.keeps_streams else None
    if out and stream_bytes and stream_bytes > (free := free_bytes(out)):
        notes.append(f"{out}: has only {free / 1e6:,.0f} MB free, which may be too little for the streams")
    return Preview(
        info=plan.info,
        table=_count(plan, missing),
        encodes=encodes,
        to_run=len(missing),
        timed=int(missing["timed"].sum()),
        workers=workers,
        samples=len(speeds),
        seconds=_estimate(plan, missing, speeds, workers),
        notes=notes,
        to_rescore=int(missing["kept"].notna().sum()),
        stream_bytes=stream_bytes,
    )


def _count(plan: RunPlan, missing: pd.DataFrame) -> pd.DataFrame:
    steps = [(clip.sequence, clip.analyzer, clip.clip.level) for clip in plan.clips]
    clips = pd.DataFrame(steps, columns=["sequence", "analyzer", "level"])
    for name, rows in (("points", plan.points), ("to_run", missing)):
        clips[name] = np.bincount(rows["clip"], minlength=len(clips))
    clips["clips"] = ~clips.duplicated(["sequence", "analyzer", "level"])  # Whatever their sizes.
    return clips.drop(columns="level").groupby(["sequence", "analyzer"], sort=False, as_index=False).sum()


def _choose(plan: RunPlan, missing: pd.DataFrame) -> pd.DataFrame:
    """Rows drawn in proportion to their pixels: one for each named codec, and a few of the grid."""
    rows = missing[plan.encoded_here(missing)]
    draws = np.random.default_rng(plan.info.seed).exponential(size=len(rows)) / plan.pixels(rows)
    shuffled = rows.iloc[np.argsort(draws)]
    firsts = shuffled.drop_duplicates("codec")
    in_grid = np.array([codec.in_grid for codec in plan.codecs])[firsts["codec"]]
    chosen = pd.concat([firsts[~in_grid][:_SAMPLES_OF_NAMED_CODECS], firsts[in_grid][:_SAMPLES_OF_A_GRID]])
    others = shuffled.drop(chosen.index)[: max(_LEAST_SAMPLES - len(chosen), 0)]
    return pd.concat([chosen, others]).sort_index()


def _sample(plan: RunPlan, rows: pd.DataFrame, executor: Executor, notes: list[str]) -> pd.DataFrame:
    """By row: its codec, the seconds that a pixel took to encode and to score, and the bytes of a frame."""
    points = plan.tasks(rows.assign(timed=False, keep_frames=False, keep_still=False))
    tasks = (
        SampleTask(point._replace(clip=replace(point.clip, cut_after=_SAMPLE_FRAMES))) for point in points
    )
    speeds = {}
    for finished in executor.run(tasks):
        for task, result in finished:
            codec = plan.points.at[task.point.row, "codec"]
            if not isinstance(result, Failure):
                clip = task.point.clip
                amounts = clip.encoded_pixels, clip.pixels, clip.output_frames
                speeds[task.point.row] = (
                    codec,
                    *(cost / amount for cost, amount in zip(result, amounts, strict=True)),
                )
            elif result.fatal:
                raise GpuqaError(result.message)
            else:
                notes.append(f"a sample encode with {plan.codecs[codec].label} failed: {result.message}")
    return pd.DataFrame(speeds.values(), list(speeds), ["codec", "encoding", "scoring", "frame_bytes"])


def _estimate(plan: RunPlan, missing: pd.DataFrame, speeds: pd.DataFrame, workers: int) -> float | None:
    if missing.empty or speeds.empty:
        return 0.0 if missing.empty else None
    sampled = speeds.groupby("codec")["encoding"].mean().reindex(range(len(plan.codecs)))
    in_grid = np.array([codec.in_grid for codec in plan.codecs])
    # A codec that was not sampled is taken to be as fast as those of its kind.
    encoding = sampled.fillna(sampled.groupby(in_grid).transform("mean")).fillna(sampled.mean())
    encoding = encoding.where([codec.streams is None for codec in plan.codecs], 0).to_numpy()[
        missing["codec"]
    ]
    timed, scoring = missing["timed"].to_numpy(), speeds["scoring"].mean()
    runs = np.where(timed, TIMED_RUNS, missing["kept"].isna())
    scored_pixels = np.array([clip.clip.pixels for clip in plan.clips], float)[missing["clip"]]
    seconds = plan.pixels(missing) * encoding * runs + scored_pixels * scoring
    return float(seconds[timed].sum() + seconds[~timed].sum() / max(min(workers, (~timed).sum()), 1))
