"""What the headers of a table of votes mean."""

import re

from gpuqa.analysis.tables.table import UserTable

ROLES = ("viewer", "stimulus", "rating", "mos", "time", "left", "right", "chosen", "count", "weight")

_PERSON = ("viewer", "observer", "subject", "participant", "rater", "user", "assessor", "worker", "tester")
VIEWER = (*(f"{word}{end}" for word in _PERSON for end in ("", "s", "_id", "_name", "_no")), "who", "person")
STIMULUS = (
    *("stimulus", "stimuli", "pvs", "stimulus_name", "stimulus_id", "pvs_name", "pvs_id"),
    *("video_name", "file_name", "video_file", "clip_name", "image_name"),
)
CONTENT = ("sequence", "content", "source", "src", "clip", "video", "file")
# With no stimulus column, those of these that are present name the stimulus together.
STIMULUS_PARTS = (*CONTENT, "codec", "encoder", "condition", "hrc", "bitrate_kbps", "bitrate", "qp", "crf")
_OTHER_CONTENT = ("scene", "image", "video_id", "clip_id", "src_id", "content_id", "sequence_name", "item")
RATING = ("rating", "score", "vote", "grade", "opinion", "opinion_score")
TIME = ("time_s", "time", "seconds")
LEFT = ("left", "stimulus_a", "a", "first")
RIGHT = ("right", "stimulus_b", "b", "second")
LEFT_CHOSEN = ("is_a_selected", "selected_a", "a_selected", "left_wins")
CHOSEN = ("chosen", "choice", "winner", "preferred", "selected", *LEFT_CHOSEN)
LOSER = ("loser", "rejected", "not_chosen", "not_preferred", "not_selected", "other")
COUNT = (
    *("count", "counts", "frequency", "freq", "tally", "wins", "win_count", "vote_count", "occurrences"),
    *(f"{start}_{end}" for start in ("n", "num", "number_of") for end in ("votes", "wins", "ratings")),
)
MAYBE_COUNT = ("n", "num", "number", "votes")
WEIGHT = ("weight", "weights", "wt", "vote_weight", "sample_weight", *(f"{word}_weight" for word in _PERSON))
KNOWN = {*VIEWER, *STIMULUS, *STIMULUS_PARTS, *RATING, *CHOSEN, "left", "right", "loser"}

ABOUT_THE_CONTENT = re.compile("|".join((*CONTENT, *_OTHER_CONTENT)))
# Any of these joins the name when one name would otherwise stand for several of its values.
ABOUT_THE_STIMULUS = re.compile(
    "|".join((*STIMULUS_PARTS, *_OTHER_CONTENT, "preset", "method", "algorithm", "hrc_id"))
    + r"|(video_)?(resolution|height|width|fps|frame_?rate|codec|(target_)?bitrate)"
    + r"|(cond(ition)?|hrc|src|source)_?(num(ber)?|no|id|index|name)"
)
ABOUT_THE_VIEWER = re.compile(
    r"id|age|gender|sex|group|lab|country|e_?mail|vision|glasses|expert(ise)?|experience|occupation|"
    + "|".join(VIEWER)
)
# A viewer's ratings that differ in one of these are repeats.
REPEAT = re.compile(
    r"(session|trial|repetition|repeat|rep|round|run|block|presentation)(_?(id|no|index|number))?"
    r"|(hit|assignment|task|batch)_?id"  # A crowd worker's sitting.
)
REMARK = re.compile(r"comments?|notes?|remarks?")
INCIDENTAL = re.compile(
    r"|no|nr|index|row|unnamed_0|order|position|date(_?time)?|time_?stamp|(.*_)?time(_m?s)?|seconds|rt"
    r"|frame|confidence|" + REMARK.pattern
)
# Fewer names than above, since a clip may be called "run" or "country".
NEVER_A_CLIP = re.compile(
    r"|id|no|nr|index|unnamed_0|age|gender|sex|group|lab|session(_id)?|trial|repetition|date|time(stamp)?|"
    + REMARK.pattern
)


def stimulus_columns(table: UserTable) -> list[int]:
    """The columns that name the stimulus, if any do."""
    parts = (table.find([key]) for key in STIMULUS_PARTS)
    return (
        table.role("stimulus", STIMULUS)
        or [column for column in parts if column is not None]
        or table.role("stimulus", _OTHER_CONTENT)
    )
