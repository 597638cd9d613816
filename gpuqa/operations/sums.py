"""What kernels return, and the log that keeps it where it was computed until the end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Sums = Any  # A tensor or a NumPy array.

# Joining this many small tables into one keeps the memory for each frame to its numbers alone.
_TABLES_IN_A_BLOCK = 256


def as_table(sums: Any, frames: int) -> Sums:
    """A kernel's result as `[frames, K]`."""
    shape = getattr(sums, "shape", None)
    if shape is None or len(shape) not in (1, 2) or shape[0] != frames:
        found = type(sums).__name__ if shape is None else f"shape {tuple(shape)}"
        raise ValueError(f"it returned {found} for {frames} frames, not a tensor [N] or [N, K]")
    return sums if len(shape) == 2 else sums[:, None]


def to_host(sums: Sums) -> np.ndarray:
    if isinstance(sums, np.ndarray):
        return sums
    sums = sums.detach().cpu()
    return (sums.double() if sums.is_floating_point() else sums).numpy()


class SumsLog:
    """The sums of one call, batch after batch."""

    def __init__(self) -> None:
        self._blocks: list[Sums] = []
        self._recent: list[Sums] = []

    def make_room(self) -> None:
        """Do the joining that is due. Apart from `append`, so that `append` cannot run out of memory."""
        if len(self._recent) >= _TABLES_IN_A_BLOCK:
            self._blocks.append(_join(self._recent))
            self._recent = []

    def append(self, sums: Sums) -> None:
        self._recent.append(sums)

    def gather(self) -> np.ndarray:
        """All frames' sums on the host. This waits for the device."""
        return to_host(_join(self._blocks + self._recent))


def _join(tables: Sequence[Any]) -> Sums:
    if isinstance(tables[0], np.ndarray):
        return np.concatenate(tables)
    import torch

    return torch.cat(list(tables))
