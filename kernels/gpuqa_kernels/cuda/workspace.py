"""Device memory that launchers reuse from batch to batch."""

from collections.abc import Callable
from typing import Any

import torch

from gpuqa_kernels.frames import Frames

_ROWS_IN_A_CHUNK = 4096


class Workspace:
    """Serves one kernel on one plane size and one stream."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._chunks: dict[tuple[int, torch.dtype], tuple[torch.Tensor, int]] = {}
        self._buffers: dict[object, torch.Tensor] = {}

    @classmethod
    def of(cls, frames: Frames) -> "Workspace":
        if "workspace" not in frames.state:
            frames.state["workspace"] = cls(frames.dist[0].device)
        return frames.state["workspace"]

    def results(self, frames: int, columns: int, dtype: torch.dtype = torch.float64) -> torch.Tensor:
        """Zeros `[frames, columns]` to add into, which are the caller's to keep."""
        chunk, used = self._chunks.get((columns, dtype), (None, 0))
        if chunk is None or used + frames > chunk.shape[0]:
            rows = frames if chunk is None else max(frames, _ROWS_IN_A_CHUNK)  # One call may be all.
            chunk, used = torch.zeros(rows, columns, dtype=dtype, device=self._device), 0
        self._chunks[columns, dtype] = chunk, used + frames
        return chunk[used : used + frames]

    def buffer(
        self, frames: int, shape: tuple[int, ...], dtype: torch.dtype, name: object = None
    ) -> torch.Tensor:
        """The same `[frames, *shape]` on every call: zeros at first, and then as the last user left it."""
        kept = self._buffers.get((shape, dtype, name))
        if kept is None or len(kept) < frames:
            kept = self._buffers[shape, dtype, name] = torch.zeros(
                frames, *shape, dtype=dtype, device=self._device
            )
        return kept[:frames]

    def table(self, name: object, make: Callable[[], Any]) -> torch.Tensor:
        """Constants, which go to the device only once."""
        if name not in self._buffers:
            self._buffers[name] = torch.as_tensor(make()).to(self._device, non_blocking=True)
        return self._buffers[name]
