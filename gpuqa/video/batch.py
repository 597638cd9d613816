"""Consecutive frames as tensors."""

from dataclasses import dataclass

import torch

from gpuqa.video.format import VideoFormat


def sample_dtype(video_format: VideoFormat) -> torch.dtype:
    return torch.uint8 if video_format.bits == 8 else torch.uint16


@dataclass(frozen=True)
class FrameBatch:
    """One `[frames, height, width]` tensor for each plane: uint8, or uint16 above 8 bits.

    Samples within a row are adjacent, but rows and frames may be padded. The planes can be views of a
    mapped file or of a decoder's buffers, so never write to them.
    """

    planes: tuple[torch.Tensor, ...]
    format: VideoFormat

    def __len__(self) -> int:
        return self.planes[0].shape[0]

    def __getitem__(self, frames: slice) -> "FrameBatch":
        return FrameBatch(tuple(plane[frames] for plane in self.planes), self.format)

    @property
    def device(self) -> torch.device:
        return self.planes[0].device

    def to(self, device: torch.device | str) -> "FrameBatch":
        return FrameBatch(tuple(plane.to(device) for plane in self.planes), self.format)
