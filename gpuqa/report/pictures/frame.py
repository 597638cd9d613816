"""One pair of frames as pictures: uint8 tensors `[channels, height, width]` at the scored size."""

import io
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from gpuqa_kernels.constants import SSIM_WINDOW
from PIL import Image
from torch import Tensor
from torch.nn.functional import pad

from gpuqa.metrics import Metric, ssim_map
from gpuqa.report.pictures import DEFAULT_GAIN
from gpuqa.scoring import Comparison, Result
from gpuqa.scoring.frames import PicturePair, picture_pairs

CLOSE_UP = (352, 288)
_HEAT = (0, 0, 0), (70, 10, 120), (190, 40, 80), (250, 140, 10), (255, 255, 190)  # Lighter at every step.


class FramePictures:
    def __init__(self, pair: PicturePair, gain: float) -> None:
        self.number, self.gain, self.format = pair.number, gain, pair.reference.format
        self._lumas = [torch.tensor(each.planes[0][None]) for each in (pair.reference, pair.distorted)]
        self.reference, self.distorted = (torch.from_numpy(each).permute(2, 0, 1) for each in pair.rgb())
        self.difference = _to_bytes(128 + gain * torch.from_numpy(pair.luma_error())[None])
        self.worst_area = pair.worst_area(*CLOSE_UP)
        self.is_close_up = self.worst_area == (0, 0, self.format.width, self.format.height)
        self.damage = {name: _heat_map(damage, self.distorted) for name, damage in pair.damage.items()}

    @cached_property
    def similarity(self) -> Tensor | None:
        """Luma SSIM from black (0 or less) to white (1), each window at its centre. None for a tiny frame."""
        reference, distorted = self._lumas
        if min(reference.shape[1:]) < SSIM_WINDOW:
            return None
        values = ssim_map(reference, distorted, bits=self.format.bits)
        return _to_bytes(255 * pad(values, [SSIM_WINDOW // 2] * 4, mode="replicate"))

    def histograms(self) -> Tensor:
        """Luma counts of both frames, `[2, 256]`. Above 8 bits, each bin holds several levels."""
        shift = self.format.bits - 8
        return torch.stack([(luma.flatten().long() >> shift).bincount(minlength=256) for luma in self._lumas])


def read_frames(
    comparison: Comparison,
    result: Result,
    frames: Iterable[int],
    gain: float = DEFAULT_GAIN,
    mapped: Sequence[Metric] = (),
) -> Iterator[FramePictures]:
    """The frames as they were scored, in ascending order."""
    return (FramePictures(pair, gain) for pair in picture_pairs(comparison, result, frames, mapped=mapped))


def _heat_map(damage: np.ndarray, picture: Tensor) -> Tensor:
    """Over a dim grey copy of the picture, which shows through where there is little damage."""
    places = np.linspace(0, 1, len(_HEAT))
    heat = torch.from_numpy(
        np.stack([np.interp(damage, places, channel) for channel in zip(*_HEAT, strict=True)])
    )
    return _to_bytes(heat + 0.3 * picture.float().mean(0) * torch.from_numpy(1 - damage))


def _to_bytes(values: Tensor) -> Tensor:
    return values.round().clamp(0, 255).to(torch.uint8)


def encode(picture: Tensor, kind: str = "png", **options: Any) -> bytes:
    """The picture as a PNG or JPEG file."""
    file = io.BytesIO()
    Image.fromarray(picture.permute(1, 2, 0).squeeze(2).numpy()).save(file, kind, **options)
    return file.getvalue()
