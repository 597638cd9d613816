"""Several runs as one, so that codecs of different years or machines can be set side by side."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpuqa.analysis import OVERALL
from gpuqa.core import listed
from gpuqa.experiment.results.wording import entry_name
from gpuqa.experiment.run_info import ORIGINAL, RunInfo, SequenceInfo, UseCaseInfo
from gpuqa.experiment.store.reader import StoredRun, WorstFrame

_SEEDLESS = (ORIGINAL, "decimation")


@dataclass(frozen=True)
class MergedRun(StoredRun):
    """Its row `r` is row `r // len(runs)` of run `r % len(runs)`."""

    runs: list[StoredRun]

    def per_frame(self, row: int) -> dict[str, np.ndarray]:
        return self.runs[row % len(self.runs)].per_frame(row // len(self.runs))

    def per_frame_of(self, rows: Iterable[int]) -> Iterator[dict[str, np.ndarray]]:
        return map(self.per_frame, rows)

    def frame_types(self, rows: Iterable[int]) -> list[str]:
        own_rows, owners = np.divmod(list(rows), len(self.runs))
        types = np.empty(len(owners), object)
        for number, run in enumerate(self.runs):
            types[owners == number] = run.frame_types(own_rows[owners == number])
        return types.tolist()

    def worst_frames(self) -> list[WorstFrame]:
        renumbered = (
            frame._replace(row=frame.row * len(self.runs) + number)
            for number, run in enumerate(self.runs)
            for frame in run.worst_frames()
        )
        return [frame for frame in renumbered if frame.row in self.points.index]


def merge_runs(runs: Mapping[str, StoredRun]) -> StoredRun | None:
    """The named codecs of all `runs`, by label, on what all share; None if that is no sequence or no metric.

    Sequences match by content, not by name. Each preset becomes a codec, and the reference is that of the
    first run, at its first preset. Points keep their machines, so that times are never mixed.
    """
    stored = list(runs.values())
    infos, first = [run.info for run in stored], stored[0].info
    metrics = {name: columns for name, columns in first.metrics.items() if _all_have(infos, name)}
    points = _shared_points(runs)
    if not metrics or not points["is_reference"].any():
        return None
    analyzers = {OVERALL, *points["analyzer"].unique()}
    info = replace(
        first,
        name=listed(runs),
        reference=points.loc[points["is_reference"], "codec"].iloc[0],
        columns={column: first.columns[column] for columns in metrics.values() for column in columns},
        metrics=metrics,
        sequences={name: first.sequences[name] for name in points["sequence"].cat.categories},
        analyzers={name: analyzer for name, analyzer in first.analyzers.items() if name in analyzers},
        codecs=[],
        use_cases={
            name: UseCaseInfo(bitrate_range=case.bitrate_range) for name, case in first.use_cases.items()
        },
        grid=None,
        diagnosed=False,
        timing=all(info.timing for info in infos),
        notes=list(_left_out(runs, points, metrics)),
        machines={name: machine for info in infos for name, machine in info.machines.items()},
    )
    return MergedRun(stored[0].directory, info, points.drop(columns="is_reference"), stored)


def _all_have(infos: Sequence[RunInfo], metric: str) -> bool:
    """With the same options: two models of VMAF share a name, but not a scale."""
    found = [(info.metrics.get(metric), info.metric_settings.get(metric) or {}) for info in infos]
    return all(value == found[0] for value in found)


def _shared_points(runs: Mapping[str, StoredRun]) -> pd.DataFrame:
    infos = [run.info for run in runs.values()]
    names = {
        content: name
        for content, name in _names(infos[0]).items()
        if all(content in _names(info) for info in infos)
    }
    parts = [_relabelled(label, run, names) for label, run in runs.items()]
    steps = set.intersection(*(set(zip(part["analyzer"], part["level"], strict=True)) for part in parts))
    if len({info.seed for info in infos}) > 1:
        steps = {(analyzer, level) for analyzer, level in steps if analyzer in _SEEDLESS}
    for number, part in enumerate(parts):
        part.index = part.index * len(parts) + number
    points = pd.concat(parts, join="inner")
    points["use_case"] = [infos[0].sequences[name].use_case for name in points["sequence"]]
    points = points.loc[[step in steps for step in zip(points["analyzer"], points["level"], strict=True)]]
    if "class" in points:
        points["class"] = [infos[0].sequences[name].sequence_class for name in points["sequence"]]
    texts = points.columns.intersection(_text_columns(next(iter(runs.values())).points))
    return points.astype({name: pd.CategoricalDtype(points[name].unique()) for name in texts})


def _text_columns(points: pd.DataFrame) -> pd.Index:
    return points.select_dtypes("category").columns


def _names(info: RunInfo) -> dict[SequenceInfo, str]:
    """The run's first name for each distinct content."""
    sequences = reversed(info.sequences.items())
    return {replace(sequence, path="", use_case="", sequence_class=""): name for name, sequence in sequences}


def _relabelled(label: str, run: StoredRun, names: Mapping[SequenceInfo, str]) -> pd.DataFrame:
    """The run's points on the shared sequences, with one codec for each preset."""
    info = run.info
    points = run.points[~run.points["codec"].isin(list(info.grid.combinations) if info.grid else [])]
    renames = {name: names[content] for content, name in _names(info).items() if content in names}
    points = points[points["sequence"].isin(list(renames))].astype(
        dict.fromkeys(_text_columns(points), object)
    )
    pairs = zip(points["codec"], points["preset"], strict=True)
    points = points.assign(
        is_reference=points["codec"] == info.reference,
        codec=[f"{label}: {entry_name(info, codec, preset)}" for codec, preset in pairs],
        sequence=points["sequence"].map(renames),
    )
    # A codec without presets stands under each of them.
    first_preset = points.groupby(["codec", "sequence"])["preset"].transform("first")
    return points[points["preset"] == first_preset].assign(preset="")


def _left_out(runs: Mapping[str, StoredRun], merged: pd.DataFrame, metrics: Container[str]) -> Iterable[str]:
    for number, (label, run) in enumerate(runs.items()):
        kept = run.points.loc[merged.index[merged.index % len(runs) == number] // len(runs)]
        lost = [name for name in run.info.metrics if name not in metrics]
        lost += [name for name in run.points["sequence"].unique() if not (kept["sequence"] == name).any()]
        for analyzer, levels in run.points.groupby("analyzer", observed=True)["level"]:
            gone = sorted(set(levels.unique()) - set(kept.loc[kept["analyzer"] == analyzer, "level"]))
            lost += [f"{analyzer} ({', '.join(map(str, gone))})"] if gone else []
        if lost:
            yield f"Left out of {label}, because the runs differ in them: {listed(lost)}."
    if "size" in merged:
        sizes = merged.groupby(["sequence", "codec"], observed=True)["size"].apply(
            lambda own: str(sorted(set(own)))
        )
        if (sizes.groupby("sequence", observed=True).nunique() > 1).any():
            yield "The runs use different resolutions; each codec is compared on its own convex hull."
    if len({_scoring_choices(run.info) for run in runs.values()}) > 1:
        yield (
            "The runs differ in gamma, weights or bitrate ranges; the side-by-side comparison uses those "
            "of the first run."
        )


def _scoring_choices(info: RunInfo) -> tuple:
    weights = {(name, analyzer.weight) for name, analyzer in info.analyzers.items() if analyzer.weight != 1}
    ranges = {(name, case.bitrate_range) for name, case in info.use_cases.items() if case.bitrate_range}
    return info.gamma, info.bitrate_range, frozenset(weights), frozenset(ranges)
