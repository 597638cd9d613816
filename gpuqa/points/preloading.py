"""What the workers of points need. This imports little, so that they can start loading first."""

from collections.abc import Iterable

from gpuqa.devices import may_use_gpu
from gpuqa.metrics import METRICS
from gpuqa.modify import WITHOUT_TENSORS


def worker_modules(
    metrics: Iterable[str], modifications: Iterable[str], backend: str, device: str
) -> list[str]:
    """Without torch if no modification needs it and the CPU kernels score everything."""
    is_plain = set(modifications) <= set(WITHOUT_TENSORS) and all(map(METRICS.is_loaded, metrics))
    needs_torch = not is_plain or backend not in ("auto", "numba") or may_use_gpu(device)
    return [*["torch"] * needs_torch, "gpuqa.points.tasks"]
