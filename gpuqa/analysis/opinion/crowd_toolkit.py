"""The exports of Microsoft's P.910 and P.808 crowdsourcing toolkits.

`votes_per_worker.csv` has a row for each vote. `votes_per_clip.csv` has a row for each clip, whose votes
fill `vote_1`, `vote_2` and so on as they came in, so those columns are not viewers. Both add columns that
the toolkit reads from the clip's name, such as `condition_num`, and the second adds its own statistics.
"""

import re

import pandas as pd

from gpuqa.analysis.opinion.anonymous import listed_votes
from gpuqa.analysis.opinion.counts import as_single_votes
from gpuqa.analysis.opinion.scale import Scale, on_scale
from gpuqa.analysis.tables.names import column_key
from gpuqa.analysis.tables.table import UserTable

_LISTED_VOTE = re.compile(r"vote_\d+")


def read_export(table: UserTable, scale: Scale) -> pd.DataFrame | None:
    """As `read_ratings`, or None for any other table."""
    keys = {column_key(name): column for column, name in enumerate(table.names)}
    listed = [column for column in table.free() if _LISTED_VOTE.fullmatch(column_key(table.names[column]))]
    is_per_clip = listed and "file_url" in keys
    is_per_worker = {"hitid", "workerid", "file", "vote"} <= keys.keys()
    if not (is_per_clip or is_per_worker) or table.roles.keys() & {"viewer", "rating", "mos"}:
        return None
    path = keys["file_url" if is_per_clip else "file"]
    short = keys.get("short_file_name", path)
    is_enough = len(set(table.cells(short))) == len(set(table.cells(path)))
    named = table.roles.setdefault("stimulus", [short if is_enough else path])
    if is_per_clip:
        table.ignored.update(table.free(listed))
        return listed_votes(table, listed, scale)
    votes = pd.DataFrame({"viewer": table.labels(keys["workerid"]), "stimulus": table.joined(named)})
    votes = as_single_votes(table, votes.assign(rating=on_scale(table, keys["vote"], scale)))
    # The toolkit's MOS counts every vote, also of a worker who meets a clip in several tasks.
    given = votes.groupby(["viewer", "stimulus"])["rating"].transform("count")
    return votes.assign(weight=given * votes.get("weight", 1)) if given.nunique() > 1 else votes
