"""Short names for files."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

from gpuqa.analysis.tables import label_key


def short_names(paths: Sequence[str]) -> list[str]:
    """A distinct name for each path: as little of its end as tells it from the others."""
    parts = [PurePath(path).parts or (path,) for path in paths]
    names, seen = [], Counter[str]()
    for own in parts:
        others = [other for other in parts if other != own]
        depths = (
            depth for depth in range(1, len(own)) if all(other[-depth:] != own[-depth:] for other in others)
        )
        name = str(PurePath(*own[-next(depths, len(own)) :]))
        seen[key := label_key(name)] += 1
        names.append(name if seen[key] == 1 else f"{name} ({seen[key]})")
    return names
