"""From rate-distortion points to ratios, scores, rankings and regressions. CPU only: no torch."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.analysis.curves import Curve
    from gpuqa.analysis.ratios import CurveComparison, compare_curves

__all__ = ["Curve", "CurveComparison", "compare_curves"]

__getattr__ = lazy_exports(
    __name__, {"Curve": ".curves", "CurveComparison": ".ratios", "compare_curves": ".ratios"}
)
