"""Where frames at the cap lift one point's mean, all the curves of its sequence use `global` instead."""

from collections.abc import Mapping, Sequence

import pandas as pd

from gpuqa.core import listed


def global_column(column: str) -> str:
    return f"{column}_global"


def capped_column(column: str) -> str:
    """It counts the frames at the cap, where they lift the mean."""
    return f"{column}_capped_frames"


def switched_rows(capped_frames: pd.Series, sequences: pd.Series) -> pd.Series:
    return sequences.isin(sequences[capped_frames > 0].unique())


def global_sentence(sequences: Mapping[str, Sequence[str]]) -> str:
    """What to tell the user, given the switched sequences of each column."""
    columns = [column for column, own in sequences.items() if len(own)]
    names = [name for name in dict.fromkeys(name for own in sequences.values() for name in own) if name]
    where = f" on {listed(names, most=4)}" if names else ""
    return (
        f"frames at the cap, such as black ones, lift the mean of {listed(columns, most=4)}{where}, so all "
        "the curves there use global, the score of the error averaged over frames"
    )
