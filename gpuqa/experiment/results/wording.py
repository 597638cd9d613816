"""Naming a run's codecs and groups in sentences."""

from collections.abc import Iterable

from gpuqa.experiment.run_info import RunInfo


def listed(names: Iterable[object], most: int = 6) -> str:
    """ "a, b and c", with a count in place of the names past `most`."""
    items = list(dict.fromkeys(map(str, names)))
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def group_name(use_case: str, preset: str) -> str:
    """ "movies/high_speed"; empty in a run with neither use cases nor presets."""
    return "/".join(filter(None, (use_case, preset)))


def entry_name(info: RunInfo, codec: str, preset: str) -> str:
    """A codec with its preset, unless it has none of its own and merely stands under each."""
    has_none = any(each.name == codec and not each.has_presets for each in info.codecs)
    return codec if has_none or not preset else f"{codec} ({preset})"


def when(condition: object, text: str) -> str:
    """A part of a sentence that stands only if `condition` holds."""
    return text if condition else ""
