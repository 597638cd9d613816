"""Streams paired frames through metrics, and pools the scores."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.scoring.batches import score_batches
    from gpuqa.scoring.files import compare, frame_pairs
    from gpuqa.scoring.results import Comparison, Result

__all__ = ["Comparison", "Result", "compare", "frame_pairs", "score_batches"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Comparison": ".results",
        "Result": ".results",
        "compare": ".files",
        "frame_pairs": ".files",
        "score_batches": ".batches",
    },
)
