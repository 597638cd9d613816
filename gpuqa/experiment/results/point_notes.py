"""Carrying the notes of points to the results that rest on them."""

from functools import cache

import numpy as np
import pandas as pd

from gpuqa.analysis import CURVE, FINAL
from gpuqa.experiment.run_info import ORIGINAL
from gpuqa.experiment.store.reader import StoredRun
from gpuqa.scoring import UNCODED, own_part


def noted_points(run: StoredRun) -> pd.DataFrame:
    """The points with notes other than the whole run's. Their notes are categories, the gravest first."""
    rows = run.points.loc[run.points["note"] != "", [*CURVE, "note", "note_codes"]]
    rows = rows.astype({"note": object, "note_codes": object})
    is_old = rows["note_codes"].map(lambda codes: codes.startswith(UNCODED)).astype(bool)
    rows.loc[is_old, "note"] = rows.loc[is_old, "note"].map(
        cache(lambda text: own_part(text, run.info.notes))
    )
    rows = rows.assign(
        is_old=is_old,
        out_of_step=rows["note_codes"].map(lambda codes: "out_of_step" in codes.split()).astype(bool),
    )
    rows = rows[rows["note"] != ""]
    grave = set(rows.loc[rows["out_of_step"], "note"])
    order = sorted(set(rows["note"]), key=lambda text: (text not in grave, -len(text), text))
    return rows.assign(note=pd.Categorical(rows["note"], order))


def with_notes(table: pd.DataFrame, noted: pd.DataFrame, reference: str | None) -> pd.DataFrame:
    """`table` with the gravest note under each row: of the codec's points, then of any reference's."""
    texts, codes = [*noted["note"].cat.categories, ""], np.zeros(len(table), int)
    if noted.empty or table.empty:
        return table.assign(note=pd.Categorical.from_codes(codes, [""]))
    of_anchor = np.full(len(table), len(texts) - 1)
    if reference is not None:
        of_anchor = np.where(
            table["codec"] == reference, of_anchor, _gravest(table.assign(codec=reference), noted)
        )
    codes, pairs = pd.factorize(_gravest(table, noted) * len(texts) + of_anchor)
    joined = [
        "; ".join(filter(None, (texts[own], texts[other] and f"in the reference, {texts[other]}")))
        for own, other in (divmod(pair, len(texts)) for pair in pairs)
    ]
    return table.assign(note=pd.Categorical(joined)[codes])


def _gravest(table: pd.DataFrame, noted: pd.DataFrame) -> np.ndarray:
    """Every row rests on the originals, and an analyzer's on its levels too. A key that is NaN means any."""
    rows = table[[key for key in CURVE[:-1] if key in table]].astype(object)
    points = noted.astype(dict.fromkeys(CURVE[:-1], object)).assign(code=noted["note"].cat.codes)
    lookups = [(rows.drop(columns="analyzer", errors="ignore"), points[points["analyzer"] == ORIGINAL])]
    if "analyzer" in rows:  # A subset of levels is named as "decimation (1, 2)".
        names = {
            name: None if name == FINAL else name.partition(" (")[0] for name in rows["analyzer"].unique()
        }
        lookups.append((rows.assign(analyzer=rows["analyzer"].map(names)), points))
    gravest = np.full(len(table), len(noted["note"].cat.categories))
    for keyed, candidates in lookups:
        known = keyed.notna()
        for pattern, members in known.groupby(list(known)).indices.items():
            keys = list(known.columns[list(pattern)])
            least = candidates.groupby(keys)["code"].min().reset_index()
            gravest[members] = np.fmin(
                gravest[members], keyed.iloc[members].merge(least, "left", keys)["code"]
            )
    return gravest
