"""GPU-accelerated video metrics, modifications and codec analysis."""

import importlib
from typing import TYPE_CHECKING, Any

from gpuqa.core.errors import GpuqaError
from gpuqa.core.version import __version__

if TYPE_CHECKING:
    from gpuqa import analysis, encoders, experiment, metrics, modify, rdmodels, report, scoring, video
    from gpuqa.scoring import Comparison, Result, compare

__all__ = [
    "Comparison",
    "GpuqaError",
    "Result",
    "__version__",
    "analysis",
    "compare",
    "encoders",
    "experiment",
    "metrics",
    "modify",
    "rdmodels",
    "report",
    "scoring",
    "video",
]


def __getattr__(name: str) -> Any:
    """Everything loads on first use, so `import gpuqa` costs nothing."""
    if name in ("Comparison", "Result", "compare"):
        return getattr(importlib.import_module("gpuqa.scoring"), name)
    if name in __all__:
        return importlib.import_module(f"gpuqa.{name}")
    raise AttributeError(f"module 'gpuqa' has no attribute {name!r}")
