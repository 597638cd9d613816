"""A few luma samples of each frame: enough to tell which frames belong together, at almost no cost."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Union

import numpy as np

if TYPE_CHECKING:
    from gpuqa.video.reading.surface import SurfacePlane

_BANDS, _COLUMNS = 24, 64

Thumbnail = Union[np.ndarray, "SurfacePlane"]


def thumbnail(luma: Any) -> Thumbnail:
    """`[bands, 3, columns]`: three adjacent rows from each band. A picture of under three rows gives one.

    One from NVDEC stays on the GPU, until `on_host` fetches many at once.
    """
    height, width = luma.shape
    # An odd step puts the bands' middle rows in the two fields by turns.
    down, across = max(-(-height // _BANDS) | 1, 3) if height >= 3 else 1, -(-width // _COLUMNS)
    bands = luma[: height - height % down].reshape(height // down, down, width)
    return bands[:, max(down // 2 - 1, 0) : down // 2 + 2, across // 2 :: across].copy()


def on_host(thumbnails: Sequence[Any]) -> list[np.ndarray]:
    fetched = list(thumbnails)
    if places := [at for at, each in enumerate(fetched) if not isinstance(each, np.ndarray)]:
        from gpuqa.video.reading.surface import downloaded

        for at, grid in zip(places, downloaded([fetched[at] for at in places]).numpy(), strict=True):
            fetched[at] = grid
    return fetched


def levels(samples: np.ndarray, peak: int) -> np.ndarray:
    """On a scale of 0 to 255."""
    return samples.astype(np.float32) if peak == 255 else samples * np.float32(255 / peak)


def middle_rows(thumbnails: np.ndarray, peak: int) -> np.ndarray:
    """`[frames, samples]`, from `[frames, bands, rows, columns]`."""
    return levels(thumbnails[:, :, thumbnails.shape[2] // 2], peak).reshape(len(thumbnails), -1)
