"""A running mean of a metric, for validation loops."""

from typing import Any

import torch
from torch import Tensor

from gpuqa.core import GpuqaError
from gpuqa.metrics.tensors.functional import plane_metric, score
from gpuqa.operations import widest_float


class Accumulator:
    """The mean score of all pictures seen. It keeps a sum on their device and a count, and never syncs.

    `settings` are those of the metric's function, such as `data_range`.

    >>> mean_psnr = Accumulator("psnr", data_range=1.0)
    >>> for error in (0.1, 0.01):
    ...     mean_psnr.update(torch.zeros(4, 8, 8), torch.full((4, 8, 8), error))
    >>> round(mean_psnr.compute().item(), 3)
    30.0
    """

    def __init__(self, metric: str, **settings: Any) -> None:
        self._name = plane_metric(metric).name
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self._total: Tensor | None = None
        self.count = 0

    @torch.no_grad()
    def update(self, ref: Tensor, dist: Tensor) -> None:
        values = score(self._name, ref, dist, **self._settings)
        total = values.sum(dtype=widest_float(values.device))
        self._total = total if self._total is None else self._total + total.to(self._total)
        self.count += values.numel()

    def compute(self) -> Tensor:
        if self._total is None or not self.count:
            raise GpuqaError(f"{self._name}: no picture has been seen yet; call update first")
        return self._total / self.count
