"""Our hybrid of the rho and classic models.

Those use rho at one quantiser. Over all 31 it is a histogram of the coefficients' sizes, from which both
the bits and the error follow nearly outright; a fitted gain on each takes up what is left.
"""

import numpy as np

from gpuqa.rdmodels.interface import MACROBLOCK_SAMPLES, QUANTISERS, Block
from gpuqa.rdmodels.models.fitted import FittedModel, Law
from gpuqa.rdmodels.models.published import STEPS

# For `bit_terms`, from scripts/fit_hybrid_weights.py on mobile, bikes, carphone and flowers.
WEIGHTS = np.array([0.4, 2.4, 3.0])
_INTRA_DC_BITS = 40
_INTRA_DC_SHARE = 6 / MACROBLOCK_SAMPLES


def _doubling_matrix() -> np.ndarray:
    """Sums the survivors at 2 Q, 4 Q and so on: a coefficient counts once for each doubling of its level."""
    matrix = np.zeros((len(QUANTISERS), len(QUANTISERS)))
    for row, quantiser in zip(matrix, QUANTISERS, strict=True):
        for coarser in quantiser * 2 ** np.arange(1, 6):
            # Past the last quantiser, survivors are taken to fall with its square.
            known = min(coarser, QUANTISERS[-1])
            row[known - 1] += (known / coarser) ** 2
    return matrix


_DOUBLINGS = _doubling_matrix()
# A coefficient that first becomes zero at Q has a size of about 2 Q - 1.
_ENERGY_BY_RHO = -np.diff(np.tri(len(QUANTISERS)) * (STEPS - 1) ** 2, append=0)


def _surviving_share(block: Block) -> np.ndarray:
    return np.maximum(1 - block.rho - _INTRA_DC_SHARE * (block.frame_type == "I"), 0)


def fixed_bits(block: Block) -> int:
    return _INTRA_DC_BITS * (block.frame_type == "I")


def bit_terms(block: Block) -> np.ndarray:
    """[3, 31]: the entropy of the nonzero coefficients' positions, their number, and their doublings."""
    share = _surviving_share(block)
    entropy = -np.log2(share**share * (1 - share) ** (1 - share))
    return MACROBLOCK_SAMPLES * np.array([entropy, share, _DOUBLINGS @ share])


def _bits(block: Block) -> list[np.ndarray]:
    return [WEIGHTS @ bit_terms(block) + fixed_bits(block)]


def _error(block: Block) -> list[np.ndarray]:
    lost, rounded = _ENERGY_BY_RHO @ block.rho, _surviving_share(block) * STEPS**2 / 12
    return [np.minimum(lost + rounded, block.variance)]


HYBRID = FittedModel(
    "hybrid",
    "R and D from the distribution of coefficient magnitudes (rho at every quantiser), each with a fitted "
    "gain.",
    Law({"gain": 1.0}, _bits),
    Law({"gain": 1.0}, _error),
)
