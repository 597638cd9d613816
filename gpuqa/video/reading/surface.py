"""Planes that NVDEC left on the GPU.

FFmpeg fills its surfaces on the default stream, and fills them again there once they are dropped. So whatever
reads one is queued on that stream, and nothing has to wait.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import torch

from gpuqa.video.streams import on_stream


@dataclass(frozen=True, slots=True)
class SurfacePlane:
    """A view of a surface. Above 8 bits it is int16, with the samples in the high bits."""

    samples: torch.Tensor
    bits: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.samples.shape)

    @property
    def stream(self) -> torch.cuda.Stream:
        return torch.cuda.default_stream(self.samples.device)

    def __getitem__(self, part: Any) -> "SurfacePlane":
        return SurfacePlane(self.samples[part], self.bits)

    def reshape(self, *shape: int) -> "SurfacePlane":
        return SurfacePlane(self.samples.view(shape), self.bits)

    def copy(self) -> "SurfacePlane":
        """One that does not keep the surface from the decoder."""
        with on_stream(self.stream):
            return SurfacePlane(self.samples.clone(), self.bits)

    def reading(self) -> AbstractContextManager[object]:
        """The next three methods, and any work on what they give, belong in this block."""
        return on_stream(self.stream)

    def beside(self, table: Any) -> torch.Tensor:
        return torch.as_tensor(table).to(self.samples.device, non_blocking=True)

    def as_levels(self) -> torch.Tensor:
        return self.samples if self.bits == 8 else self.samples.int() >> 16 - self.bits & (1 << self.bits) - 1

    @classmethod
    def of_levels(cls, levels: torch.Tensor, bits: int) -> "SurfacePlane":
        return cls(levels.to(torch.uint8) if bits == 8 else (levels.int() << 16 - bits).to(torch.int16), bits)

    def cpu(self) -> torch.Tensor:
        return downloaded([self])[0]


def stacked(planes: Sequence[SurfacePlane]) -> torch.Tensor:
    """`[N, H, W]` with the samples in the low bits. It is ready only on the planes' stream."""
    bits = planes[0].bits
    with on_stream(planes[0].stream):
        batch = torch.stack([plane.samples for plane in planes])
        if 8 < bits < 16:  # torch cannot shift uint16, and shifting int16 drags the sign along.
            batch.bitwise_right_shift_(16 - bits).bitwise_and_((1 << bits) - 1)
    return batch if bits == 8 else batch.view(torch.uint16)


def downloaded(planes: Sequence[SurfacePlane]) -> torch.Tensor:
    """This waits for the decoder, but not for the scoring."""
    with on_stream(planes[0].stream):
        return stacked(planes).cpu()
