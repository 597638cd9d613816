"""Consecutive frames as tensors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuqa.video.colour import UNTAGGED, Colour
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Alpha, Frame, Picture, on_host

if TYPE_CHECKING:
    import torch


def sample_dtype(video_format: VideoFormat) -> torch.dtype:
    """`uint8`, or `uint16` above 8 bits."""
    import torch

    return torch.uint8 if video_format.bits == 8 else torch.uint16


def unread_plane(like: Any, shape: tuple[int, int], video_format: VideoFormat) -> Any:
    """Stands for a plane that nothing reads, beside the batched plane `like`. It takes no memory."""
    if isinstance(like, np.ndarray):
        return np.ndarray((len(like), *shape), video_format.dtype, bytearray(2), strides=(0, 0, 0))
    return like.new_empty((len(like), *shape), dtype=sample_dtype(video_format), device="meta")


@dataclass(frozen=True)
class FrameBatch:
    """One `[frames, height, width]` tensor for each plane: uint8, or uint16 above 8 bits.

    Samples within a row are adjacent, but rows and frames may be padded. The planes can be views of a
    mapped file or of a decoder's buffers, so never write to them. While files are scored on the CPU they
    are NumPy arrays, until they reach code that needs torch.
    """

    planes: tuple[Any, ...]
    format: VideoFormat
    colour: Colour = UNTAGGED
    """The video's colour tags."""
    numbers: Sequence[int] = ()
    """Each frame's number in its video; empty if unknown."""
    seconds: Sequence[float] = ()
    """Each frame's time; empty if unknown."""
    alphas: Sequence[Alpha | None] = ()

    @classmethod
    def of(cls, picture: Picture) -> FrameBatch:
        planes = tuple(on_host(plane)[None] for plane in picture.planes)
        return cls(planes, picture.format, picture.colour, alphas=(picture.alpha,))

    def __len__(self) -> int:
        return self.planes[0].shape[0]

    def __getitem__(self, frames: slice) -> FrameBatch:
        planes = tuple(plane[frames] for plane in self.planes)
        each_frame = self.numbers[frames], self.seconds[frames], self.alphas[frames]
        return FrameBatch(planes, self.format, self.colour, *each_frame)

    @property
    def device(self) -> torch.device:
        return self.planes[0].device

    def as_arrays(self) -> FrameBatch:
        return replace(self, planes=tuple(map(on_host, self.planes)))

    def frames(self) -> Iterator[Frame]:
        for at, number in enumerate(self.numbers):
            planes = tuple(plane[at] for plane in self.planes)
            alpha = self.alphas[at] if self.alphas else None
            picture = Picture(planes, self.format, self.colour, alpha)
            yield Frame(number, self.seconds[at] if len(self.seconds) else math.nan, math.nan, picture)

    def to(self, device: torch.device | str) -> FrameBatch:
        import torch

        return replace(self, planes=tuple(torch.as_tensor(plane, device=device) for plane in self.planes))
