"""The three ways to choose the coded blocks from which parameters are fitted."""

import numpy as np

from gpuqa.rdmodels.interface import Block, Memory, Updater

_CODED_NEIGHBOURS = ((0, -1), (-1, 0))
_AROUND = tuple((down, across) for down in (-1, 0, 1) for across in (-1, 0, 1))


class LastBlock(Memory):
    _evidence: np.ndarray | None = None

    def remember(self, block: Block, evidence: np.ndarray) -> None:
        self._evidence = evidence

    def recall(self, block: Block) -> np.ndarray | None:
        return self._evidence


class AllBlocks(LastBlock):
    def remember(self, block: Block, evidence: np.ndarray) -> None:
        self._evidence = evidence if self._evidence is None else self._evidence + evidence


class Neighbourhood(Memory):
    def __init__(self) -> None:
        self._frame: int | None = None
        self._now: dict[tuple[int, int], np.ndarray] = {}
        self._before: dict[tuple[int, int], np.ndarray] = {}

    def remember(self, block: Block, evidence: np.ndarray) -> None:
        self._now[block.row, block.column] = evidence

    def recall(self, block: Block) -> np.ndarray | None:
        if block.frame != self._frame:
            self._frame, self._before, self._now = block.frame, self._now, {}
        found = [
            evidence
            for frame, steps in ((self._now, _CODED_NEIGHBOURS), (self._before, _AROUND))
            for down, across in steps
            if (evidence := frame.get((block.row + down, block.column + across))) is not None
        ]
        return sum(found[1:], found[0]) if found else None


PREVIOUS = Updater("previous", "Fits the last coded block.", LastBlock, most_parameters=1)
AVERAGE = Updater("average", "Fits all coded blocks.", AllBlocks)
NEIGHBOURS = Updater(
    "neighbours",
    "Fits the blocks to the left and above, and the nine nearest in the frame before.",
    Neighbourhood,
)
