"""What not to trust in a run's results, in plain words. Each kind of doubt gets one sentence."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuqa.analysis import OVERALL, Caveat, describe_caveats, global_sentence
from gpuqa.core import counted, listed
from gpuqa.experiment.results.capped import lifted_in_old_points
from gpuqa.experiment.results.lead import lead_doubts
from gpuqa.experiment.results.sharing import machine_labels
from gpuqa.experiment.results.tables import RunTables
from gpuqa.experiment.results.wording import NOTED, when

_MOST_NOTES = 8


def cautions(results: RunTables) -> Iterator[str]:
    for kind in (
        _unfinished,
        _noted,
        _old_results,
        _capped,
        _few_sequences,
        lead_doubts,
        _ratios,
        _dropped,
        _open_ends,
        _poor_fits,
        _gops,
        _times,
        _regressions,
    ):
        yield from kind(results)


def _having(table: pd.DataFrame, caveat: Caveat) -> pd.DataFrame:
    return table[table["caveats"] & caveat.value > 0]


def _leading(results: RunTables, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["metric"].isin(results.metrics)]


def _codecs(results: RunTables, rows: pd.DataFrame) -> str:
    """The codecs in `rows`. A grid's combinations have long names, so they are only counted."""
    present = rows["codec"].drop_duplicates()
    named = present[present.isin(results.codecs)].tolist()
    combinations = len(present) - len(named)
    return listed([*named, counted(combinations, "combination")] if combinations else named)


def _unfinished(results: RunTables) -> Iterator[str]:
    points = results.points
    for status, words in (("failed", "failed"), ("pending", "did not run yet")):
        rows = points.loc[points["status"] == status, ["codec"]]
        if len(rows):
            yield (
                f"{len(rows):,} of {counted(len(points), 'encode')} {words} ({_codecs(results, rows)}). "
                "Curves use the points that remain; a codec that lacks a sequence has no mean."
            )


def _noted(results: RunTables) -> Iterator[str]:
    """One sentence for each kind of note."""
    groups = results.noted.sort_values("note", kind="stable").groupby("note_codes", sort=False)
    for _, rows in itertools.islice(groups, _MOST_NOTES):
        text, count = rows["note"].iloc[0], counted(len(rows), "point")
        yield f"{NOTED} Note on {count} of {_codecs(results, rows)}: {text}."
    if groups.ngroups > _MOST_NOTES:
        yield f"{NOTED} points.csv has {counted(groups.ngroups - _MOST_NOTES, 'more kind')} of note."


def _old_results(results: RunTables) -> Iterator[str]:
    rows = results.noted[results.noted["is_old"] & results.noted["out_of_step"]]
    if len(rows):
        yield (
            f"An earlier gpuqa scored {counted(len(rows), 'point')} of {_codecs(results, rows)} out of step "
            "with the source, so what rests on them is wrong. Run the experiment again."
        )
    metric = results.metrics[0]
    switched = results.by_global.get(metric, ())
    if lifted := [name for name in lifted_in_old_points(results.run, metric) if name not in switched]:
        yield (
            f"An earlier gpuqa let frames at the cap lift the mean of {metric} on {listed(lifted)}, so the "
            "figures there are wrong. Run the experiment again."
        )
    if results.info.versions.get("gpuqa") == "0.1.0":
        yield "gpuqa 0.1.0 made this run, and could score some streams wrongly. Run it again to check those."


def _capped(results: RunTables) -> Iterator[str]:
    if results.by_global:
        text = global_sentence(results.by_global)
        yield f"{text[0].upper()}{text[1:]}. points.csv has both."


def _few_sequences(results: RunTables) -> Iterator[str]:
    real = [name for name, sequence in results.info.sequences.items() if not sequence.synthetic]
    if len(real) == 1 and results.points["codec"].nunique() > 1:
        yield f"There is one sequence, {real[0]}: the results may not hold for other content."


def _ratios(results: RunTables) -> Iterator[str]:
    levels = results.levels
    originals = results.comparison
    originals = originals[originals["codec"] != results.info.reference]
    tables = [originals, levels[levels["level"] > 0]]
    ratios = pd.concat([_leading(results, table)[["codec", "caveats"]] for table in tables])
    outcomes = {
        Caveat.NO_REFERENCE: ("missing", "Give the reference every preset that the others have."),
        Caveat.TOO_FEW_POINTS: ("missing", "Add bitrates at which quality still rises."),
        Caveat.DISJOINT: ("missing", "Add bitrates."),
        Caveat.THIN_OVERLAP: (
            "missing",
            f"Add bitrates, or give gpuqa report a --min-overlap below {results.min_overlap:g}.",
        ),
        Caveat.LITTLE_OVERLAP: ("valid only for a narrow range", "Add bitrates to widen it."),
    }
    for caveat, (outcome, remedy) in outcomes.items():
        rows = _having(ratios, caveat)
        if caveat == Caveat.TOO_FEW_POINTS:  # Failed encodes have their own sentence, and another remedy.
            rows = rows[rows["caveats"] & Caveat.MISSING_POINTS.value == 0]
        if len(rows):
            yield (
                f"{len(rows):,} of {counted(len(ratios), 'ratio')} {'are' if len(rows) > 1 else 'is'} "
                f"{outcome} ({_codecs(results, rows)}): {describe_caveats(caveat)}. {remedy}"
            )


def dropped_points(results: RunTables) -> pd.DataFrame:
    """The points that the curve of some leading column drops."""
    dropped = np.concatenate([results.dropped[column] for column in results.metrics])
    return results.points[results.points.index.isin(dropped)]


def _dropped(results: RunTables) -> Iterator[str]:
    rows = dropped_points(results)
    if len(rows):
        columns = [name for name in results.metrics if len(results.dropped[name])]
        which = when(len(columns) < len(results.metrics), f", by {listed(columns)}")
        yield (
            f"Curves leave out {len(rows):,} of {counted(len(results.points), 'point')} "
            f"({_codecs(results, rows)}){which}, where more bits gave no better quality or the metric "
            "reached its cap. points.csv lists them."
        )


def _open_ends(results: RunTables) -> Iterator[str]:
    changes = results.size_changes
    if len(changes) and len(
        ends := changes[~changes["curves_cross"] & (changes["metric"] == results.metrics[0])]
    ):
        yield (
            f"At {counted(len(ends), 'change')} of the best resolution ({_codecs(results, ends)}; on "
            f"{listed(ends['sequence'], 3)}) one curve ends before it crosses the next, so the true "
            "crossover may be elsewhere. Widen the range of rates."
        )


def _poor_fits(results: RunTables) -> Iterator[str]:
    scores = _leading(results, results.scores)
    rows, fits = _having(scores, Caveat.POOR_FIT), (scores["analyzer"] != OVERALL).sum()
    if len(rows):
        yield (
            f"S is far from linear in {len(rows):,} of {counted(fits, 'fit')} ({_codecs(results, rows)}; "
            f"under {listed(rows['analyzer'].unique())}): use the direct ratios there instead of Q."
        )


def _gops(results: RunTables) -> Iterator[str]:
    rows, info = results.gops[results.gops["differs"]], results.info
    if len(rows):
        yield (
            f"The GOP structure of {_codecs(results, rows)} differs from that of {info.reference}, in "
            "B-frames or key-frame interval."
            + when("decimation" in info.analyzers, " Decimation scores reflect that, not only motion search.")
        )


def _times(results: RunTables) -> Iterator[str]:
    mixed = _having(results.comparison, Caveat.MIXED_MACHINES)
    if len(mixed):
        machines = listed(machine_labels(results.run).values())
        yield (
            f"Encoding times come from different machines ({machines}), so "
            f"there is no relative time for {_codecs(results, mixed)} where they would be mixed."
        )
    rough = _having(results.comparison, Caveat.ROUGH_TIME)
    if (rough["codec"] != results.info.reference).any():
        if results.info.timing and results.info.grid:
            yield (
                "The times of the grid's combinations are approximate: each is a single run alongside "
                "other jobs. To compare the speeds of a few, make each a codec or a preset."
            )
        else:
            yield (
                "Encoding times are approximate: each is a single run alongside other jobs. Set timing = "
                "true to compare speeds."
            )
    mismatched = results.speeds[results.speeds["other_conditions"].astype(bool)]
    if len(mismatched):
        yield (
            f"The minimum speeds for {listed(mismatched['sequence'])} are specified for another resolution "
            "or bitrate. They are scaled by the number of pixels, and there is no verdict where the bitrate "
            "could change it; set `speed_size` and `speed_bitrate` to state your own."
        )


def _regressions(results: RunTables) -> Iterator[str]:
    if results.regression.empty:
        return
    noted = results.regression[results.regression["note"] != ""]
    for note, rows in noted.groupby("note", sort=False):
        yield f"In the regression under {listed(rows['analyzer'])}, for {listed(rows['option'])}: {note}."
    fits = results.regression.dropna(subset="r_squared_factors")
    weak = fits[fits["r_squared_factors"] < 0.7]
    if len(weak):
        yield (
            f"Under {listed(weak['analyzer'])} the options' main effects explain as little as "
            f"{weak['r_squared_factors'].min():.0%} of the variance: options interact, or scores are noisy."
        )
