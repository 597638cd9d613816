"""Running every analysis on a stored run."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gpuqa.analysis import (
    HEADLINE,
    MIN_OVERLAP,
    OVERALL,
    CurveTable,
    Ladder,
    MetricCurves,
    PointStatus,
    at_largest_size,
    average_bd_rates,
    brightness_gains,
    check_method,
    final_scores,
    gop_structures,
    q_by_sequence,
    score_ladder,
    summarise,
)
from gpuqa.core import GpuqaError, StrPath, unknown_name
from gpuqa.experiment.results.capped import on_curves, with_statistic
from gpuqa.experiment.results.codecs import codec_comparison, speed_tradeoff
from gpuqa.experiment.results.grid import regress_grid
from gpuqa.experiment.results.merge import merge_runs
from gpuqa.experiment.results.noise_types import frame_type_shares
from gpuqa.experiment.results.point_notes import noted_points, with_notes
from gpuqa.experiment.results.restated import restated
from gpuqa.experiment.results.run_results import RunResults
from gpuqa.experiment.results.sharing import machine_labels, shareable
from gpuqa.experiment.results.sizes import SizeTables
from gpuqa.experiment.results.speeds import speed_verdicts
from gpuqa.experiment.results.weaknesses import load_diagnosis
from gpuqa.experiment.run_info import ORIGINAL, RunInfo
from gpuqa.experiment.store.reader import StoredRun, load_run
from gpuqa.metrics import BUILT_IN


def analyse_run(
    directory: StrPath,
    *,
    reference: str | None = None,
    method: str | None = None,
    min_overlap: float = MIN_OVERLAP,
) -> RunResults:
    """Analyse the run stored in `directory`, against its own anchor or another.

    `method` ranks the codecs: by default `pchip`, the BD-rate, or `area` in a run with use cases.
    """
    return analyse_stored(load_run(directory), reference=reference, method=method, min_overlap=min_overlap)


def label_runs(runs: Sequence[RunResults]) -> dict[str, RunResults]:
    """The runs by the names of their folders, with as many parent folders as it takes to tell them apart."""
    folders = [results.run.directory.resolve() for results in runs]
    for depth in range(1, max(len(folder.parts) for folder in folders) + 1):
        labels = ["/".join(folder.parts[-depth:]) for folder in folders]
        if len(set(labels)) == len(runs):
            return dict(zip(labels, runs, strict=True))
    raise GpuqaError(f"{max(folders, key=folders.count)}: is given twice; name each run once")


def side_by_side(runs: Sequence[RunResults], *, reference: str | None = None) -> RunResults | None:
    """The codecs of several runs, named "run: codec", analysed as one run; None if they share nothing."""
    merged = merge_runs({label: results.run for label, results in label_runs(runs).items()})
    if merged is None:
        return None
    return analyse_stored(merged, reference=reference, method=runs[0].method, min_overlap=runs[0].min_overlap)


def analyse_stored(
    run: StoredRun,
    *,
    reference: str | None = None,
    method: str | None = None,
    min_overlap: float = MIN_OVERLAP,
) -> RunResults:
    """As `analyse_run`, for a run that `load_run` has read."""
    if method is None:
        method = "area" if any(sequence.use_case for sequence in run.info.sequences.values()) else HEADLINE
    check_method(method, min_overlap)
    if reference is not None:
        combinations = run.info.grid.combinations if run.info.grid else {}
        codecs = [name for name in run.points["codec"].unique() if name not in combinations]
        if reference not in codecs:
            raise unknown_name("reference codec", reference, codecs)
        run = replace(run, info=replace(run.info, reference=reference))
    results = _analyse(shareable(restated(run)), method, min_overlap)
    if diagnosis := load_diagnosis(run):
        return replace(results, diagnosis=diagnosis, weaknesses=diagnosis.weaknesses(results.info.reference))
    return results


def _analyse(run: StoredRun, method: str, min_overlap: float) -> RunResults:
    info, points = run.info, run.points
    columns, leading = _scored_columns(run)
    curve_points, by_global = on_curves(run)
    table = CurveTable(curve_points)
    metrics = [table.curves(column, info.columns[column], min_overlap) for column in columns]
    levels, scores = _analyzer_scores(table, metrics, info)
    by_sequence = q_by_sequence(scores, leading)
    weights = {OVERALL: 1.0} | {name: analyzer.weight for name, analyzer in info.analyzers.items()}

    combinations = list(info.grid.combinations) if info.grid else []
    noted = partial(with_notes, noted=noted_points(run), reference=info.reference)
    comparison = noted(codec_comparison(table, metrics, info, method))
    originals = points[points["analyzer"] == ORIGINAL]
    named = originals[~originals["codec"].isin(combinations)]
    regression, option_levels = regress_grid(by_sequence, info)
    without_grid = comparison[~comparison["codec"].isin(combinations)]
    classes = {name: sequence.sequence_class for name, sequence in info.sequences.items()}
    sizes = SizeTables(table, info)
    tradeoff = speed_tradeoff(table, [m for m in metrics if m.column in leading], info, combinations, method)
    real_sequences = sum(not sequence.synthetic for sequence in info.sequences.values())

    def labelled(rows: pd.DataFrame, its_method: str = "") -> pd.DataFrame:
        """Every figure in the files says how it was found."""
        rows = with_statistic(rows, by_global, real_sequences)
        if its_method:
            rows = rows.assign(method=pd.Categorical.from_codes(np.zeros(len(rows), int), [its_method]))
        return rows

    machines = points["machine"].cat.rename_categories(machine_labels(run))
    points = points.assign(machine=machines, dropped=_dropped(metrics))
    return RunResults(
        run=run,
        metrics=leading,
        points=points,
        levels=labelled(noted(levels), "geometric"),
        scores=labelled(noted(scores), "geometric"),
        final_scores=labelled(noted(final_scores(by_sequence, weights, info.gamma)), "geometric"),
        comparison=labelled(comparison, method),
        summary=labelled(noted(summarise(without_grid, method)), method),
        tradeoff=labelled(noted(tradeoff), method),
        speeds=speed_verdicts(at_largest_size(named), info),
        brightness=brightness_gains(named),
        gops=gop_structures(originals if len(originals) else points, info.reference),
        frame_types=frame_type_shares(run),
        regression=regression,
        option_levels=option_levels,
        bd_rates=labelled(average_bd_rates(without_grid, info.reference, classes), HEADLINE),
        hulls=labelled(sizes.hulls(columns)),
        size_changes=labelled(noted(sizes.size_changes(leading), reference=None)),
        ladder=labelled(noted(sizes.ladder(leading[0]), reference=None)),
        method=method,
        min_overlap=min_overlap,
        by_global=by_global,
        dropped={metric.column: points.index[_is_dropped(metric)] for metric in metrics},
        curve_points=points.assign(**curve_points[list(by_global)]) if by_global else points,
    )


def _scored_columns(run: StoredRun) -> tuple[list[str], list[str]]:
    """The columns that get curves, and of those the first of each metric, which stands for it in averages."""
    info = run.info
    redundant = {
        column.name for metric in BUILT_IN for column in metric.possible_columns() if column.redundant
    }
    # A signed difference does not improve with bitrate.
    columns = [name for name, better in info.columns.items() if better != "zero" and name not in redundant]
    if not columns:
        raise GpuqaError(f"{run.directory}: no metric says whether higher or lower is better; add psnr")
    by_metric = ([name for name in names if name in columns] for names in info.metrics.values())
    return columns, [names[0] for names in by_metric if names] or columns[:1]


def _ladders(table: CurveTable, info: RunInfo) -> Iterator[Ladder]:
    yield Ladder(OVERALL, [(ORIGINAL, 0)])
    for name, analyzer in info.analyzers.items():
        curves = table.keys[table.keys["analyzer"] == name]
        if curves.empty:
            continue
        levels = curves.drop_duplicates("level").sort_values("axis")["level"].tolist()
        baseline = [] if info.sequences[curves["sequence"].iloc[0]].synthetic else [(ORIGINAL, 0)]
        yield Ladder(name, baseline + [(name, level) for level in levels])
        subsets = dict.fromkeys(tuple(m for m in levels if m in subset) for subset in analyzer.subsets)
        for subset in subsets:
            if 0 < len(subset) < len(levels):
                label = f"{name} ({', '.join(map(str, subset))})"
                yield Ladder(label, baseline + [(name, level) for level in subset])


def _analyzer_scores(
    table: CurveTable, metrics: Sequence[MetricCurves], info: RunInfo
) -> tuple[pd.DataFrame, pd.DataFrame]:
    ladders = list(_ladders(table, info))
    levels, scores = zip(
        *(
            score_ladder(table, metrics, ladder, reference=info.reference, gamma=info.gamma)
            for ladder in ladders
        ),
        strict=True,
    )
    types = {
        "analyzer": pd.CategoricalDtype([ladder.name for ladder in ladders]),
        "metric": pd.CategoricalDtype([metric.column for metric in metrics]),
    }

    def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([part.astype(types) for part in parts], ignore_index=True)

    # `overall` has no levels, and lends only its columns to that table.
    return joined([*levels[1:], levels[0].iloc[:0]]), joined([*scores[1:], scores[0]])


def _dropped(metrics: Sequence[MetricCurves]) -> pd.Categorical:
    """For each point, the columns whose curves drop it, and why: "psnr_u (dominated)"."""
    codes, texts = np.zeros(len(metrics[0].statuses), int), [""]
    for metric in metrics:
        statuses = np.where(_is_dropped(metric), metric.statuses, PointStatus.KEPT)
        codes, pairs = pd.factorize(codes * len(PointStatus) + statuses)
        texts = [
            f"{texts[before]}; {metric.column} ({PointStatus(status).name.lower()})"
            if status
            else texts[before]
            for before, status in (divmod(pair, len(PointStatus)) for pair in pairs)
        ]
    return pd.Categorical.from_codes(codes, [text.removeprefix("; ") for text in texts])


def _is_dropped(metric: MetricCurves) -> np.ndarray:
    return ~np.isin(metric.statuses, (PointStatus.KEPT, PointStatus.MISSING))
