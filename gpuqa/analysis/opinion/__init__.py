"""Opinion scores from viewing tests, and how well metrics agree with them."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.analysis.opinion.objective import read_objective
    from gpuqa.analysis.opinion.panel import read_panel
    from gpuqa.analysis.opinion.results import Opinions, score_panel

__all__ = ["Opinions", "read_objective", "read_panel", "score_panel"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Opinions": ".results",
        "read_objective": ".objective",
        "read_panel": ".panel",
        "score_panel": ".results",
    },
)
