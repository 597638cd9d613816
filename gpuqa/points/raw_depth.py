"""Noticing that a decoder wrote two bytes for each sample where one was expected."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuqa.core import GpuqaError
from gpuqa.video import VideoFormat

_ROUGHER = 4


def check_raw_depth(path: Path, expected: VideoFormat, frames: int) -> None:
    """Read as 8-bit, deeper samples would pass for twice the frames."""
    size = path.stat().st_size
    if expected.bits > 8 or size == frames * expected.frame_bytes or size < 2 * expected.frame_bytes:
        return
    data = np.fromfile(path, np.uint8, 2 * expected.frame_bytes)
    # In a picture, neighbours are alike. Here only every other byte, the high one, would be.
    between_all, between_high = (
        np.abs(np.diff(samples.astype(int))).mean() for samples in (data, data[1::2])
    )
    if between_all > _ROUGHER * between_high:
        bits = int(data.view("<u2").max()).bit_length()
        likely = replace(expected, bits=max(10, bits + bits % 2))
        raise GpuqaError(
            f"the decoder wrote samples of more than 8 bits, probably {likely.bits}; set the codec's "
            f'pix_fmt = "{likely.pix_fmt}", or have the decoder write Y4M'
        )
