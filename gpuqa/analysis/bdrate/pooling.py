"""Choosing, for each sequence and metric, between the mean over frames and `global`."""

from typing import NamedTuple

import pandas as pd

from gpuqa.analysis.bdrate.encodes import Encodes
from gpuqa.analysis.global_scores import capped_column, global_column, global_sentence, switched_rows


class Pooled(NamedTuple):
    """`failures` says, by metric, sequence and codec, why a curve has lost points."""

    qualities: pd.DataFrame
    by_global: set[tuple[str, str]]
    failures: dict[tuple[str, str, str], str]
    notes: list[str]


def pool_by_sequence(encodes: Encodes) -> Pooled:
    keys, extras, qualities = encodes.keys, encodes.extras, encodes.qualities.copy()
    sequences: dict[str, list[str]] = {}
    failures: dict[tuple[str, str, str], str] = {}
    for name in qualities:
        reasons = keys["failure"]
        if capped_column(name) in extras:
            switched = switched_rows(extras[capped_column(name)].where(reasons == ""), keys["sequence"])
            scores = extras.reindex(columns=[global_column(name)]).iloc[:, 0]
            lack = f" has no {global_column(name)}, which frames at the cap call for; add that column"
            reasons = reasons.mask(switched & scores.isna() & qualities[name].notna(), keys["place"] + lack)
            qualities[name] = qualities[name].mask(switched, scores)
            sequences[name] = list(keys.loc[switched, "sequence"].unique())
        qualities[name] = qualities[name].where(reasons == "")
        failed = keys.assign(failure=reasons)[reasons != ""].drop_duplicates(["sequence", "codec"])
        failures |= {(name, row.sequence, row.codec): row.failure for row in failed.itertuples()}
    by_global = {(name, sequence) for name, own in sequences.items() for sequence in own}
    return Pooled(qualities, by_global, failures, [global_sentence(sequences)] if by_global else [])
