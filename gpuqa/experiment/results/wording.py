"""Naming a run's codecs and groups in sentences."""

from gpuqa.analysis import describe_caveats
from gpuqa.experiment.run_info import RunInfo

NOTED = "\N{DAGGER}"  # Marks what rests on points with notes.


def group_name(use_case: str, preset: str) -> str:
    """ "movies/high_speed"; empty in a run with neither use cases nor presets."""
    return "/".join(filter(None, (use_case, preset)))


def entry_name(info: RunInfo, codec: str, preset: str) -> str:
    """A codec with its preset, unless it has none of its own and merely stands under each."""
    has_none = any(entry.name == codec and not entry.has_presets for entry in info.codecs)
    return codec if has_none or not preset else f"{codec} ({preset})"


def row_note(caveats: int, note: str) -> str:
    return "; ".join(filter(None, (describe_caveats(caveats), note)))


def when(condition: object, text: str) -> str:
    """A part of a sentence that stands only if `condition` holds."""
    return text if condition else ""
