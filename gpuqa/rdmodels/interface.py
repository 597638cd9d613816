"""What a model or an updater implements.

Many encodes run side by side, one in each *lane*: all see the same macroblocks, and each codes them at
quantisers of its own. So a prediction is an array [lanes, 31], and what is learnt is an array [lanes].
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

QUANTISERS = np.arange(1, 32)
QUANTISERS.setflags(write=False)
MACROBLOCK_SAMPLES = 384  # In a 4:2:0 macroblock.
CEILING = 65535  # Above any macroblock's bits, and any squared error of 8-bit samples.


class Block(NamedTuple):
    """All that an encoder knows of a macroblock before it codes it."""

    frame: int
    frame_type: str
    row: int
    column: int
    variance: float
    rho: np.ndarray  # [31]: the share of zero coefficients at each quantiser.


class Predictor(ABC):
    """Predicts one quantity for the blocks of one frame type. Calls alternate: `predict`, then `learn`."""

    @abstractmethod
    def predict(self, block: Block) -> np.ndarray:
        """[lanes, 31]: the bits, or the mean squared error, at each quantiser."""

    @abstractmethod
    def learn(self, quantisers: np.ndarray, observed: np.ndarray) -> None:
        """The quantiser at which each lane coded that block, and the value that resulted."""


class Memory(ABC):
    """Decides which coded blocks a fit uses. Evidence is an array to add up or weight, never to change."""

    @abstractmethod
    def remember(self, block: Block, evidence: np.ndarray) -> None: ...

    @abstractmethod
    def recall(self, block: Block) -> np.ndarray | None:
        """The summed evidence from which to predict `block`; None keeps the last parameters."""


class Updater(NamedTuple):
    """A way to refit a model. `memory` makes the `Memory` that picks the blocks to fit to."""

    name: str
    description: str
    memory: type[Memory]
    most_parameters: int | None = None


class Model(ABC):
    """For a formula with parameters to fit, `FittedModel` is shorter than a subclass."""

    name: str
    description: str

    def accepts(self, updater: Updater | None) -> bool:
        """By default a model keeps its own statistics, and takes no updater."""
        return updater is None

    @abstractmethod
    def rate_predictor(self, lanes: int, updater: Updater | None) -> Predictor: ...

    @abstractmethod
    def distortion_predictor(self, lanes: int, updater: Updater | None, rate: Predictor) -> Predictor:
        """`rate` is its partner, which predicts each block first."""
