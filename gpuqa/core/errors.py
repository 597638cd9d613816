"""The error that users see, and help with wording it."""

import difflib
from collections.abc import Iterable


class GpuqaError(Exception):
    """Bad input or usage. The message is one line: the file or value, the cause, and the remedy."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> GpuqaError:
    """An error that gives the bad name, the nearest good one, and all that are allowed."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    suggestion = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return GpuqaError(f"unknown {kind} {name!r}{suggestion}; choose from {', '.join(choices)}")
