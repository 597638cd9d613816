"""Asking a model, and choosing a quantiser for a number of bits."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpuqa.core import GpuqaError
from gpuqa.rdmodels.interface import CEILING, QUANTISERS, Block, Predictor

# Among equal predictions, this picks the finest quantiser below the target and the coarsest above it.
_TIE_BREAK = -1e-7 * (QUANTISERS - 1)


def ask(predictor: Predictor, block: Block, lanes: int) -> np.ndarray:
    """A prediction, [lanes, 31], held between zero and the ceiling."""
    prediction = np.minimum(np.maximum(predictor.predict(block), 0.0), CEILING)
    if prediction.shape != (lanes, len(QUANTISERS)):
        raise ValueError(f"it predicted the shape {prediction.shape}, not {(lanes, len(QUANTISERS))}")
    if np.isnan(prediction.sum()):
        raise ValueError(f"it predicted NaN for frame {block.frame}, row {block.row}, column {block.column}")
    return prediction


@contextmanager
def running(name: str) -> Iterator[None]:
    """Flat blocks take logarithms of zero, by design; and a plug-in's fault becomes one line."""
    try:
        with np.errstate(all="ignore"):
            yield
    except GpuqaError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise GpuqaError(f"{name} failed ({cause}); fix it, or leave it out with --models") from error


def nearest_quantisers(bits: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each lane, the quantiser whose bits, [lanes, 31], are nearest its target."""
    return np.abs(bits + _TIE_BREAK - targets[:, None]).argmin(1) + 1


class FrameBudget:
    """Spreads what is left of a frame's bits evenly over the blocks that are left."""

    def __init__(self, bits: np.ndarray, blocks: int) -> None:
        self.bits_left, self.blocks_left = np.array(bits, float), blocks

    def targets(self) -> np.ndarray:
        return self.bits_left / self.blocks_left

    def spend(self, bits: np.ndarray) -> None:
        self.bits_left -= bits
        self.blocks_left -= 1
