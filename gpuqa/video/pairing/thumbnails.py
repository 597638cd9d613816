"""A few luma samples of each frame: enough to tell which frames belong together, at almost no cost."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Union

import numpy as np

if TYPE_CHECKING:
    from gpuqa.video.reading.surface import SurfacePlane

_BANDS, _COLUMNS = 24, 64

Thumbnail = Union[np.ndarray, "SurfacePlane"]


def shows_fields(number: int) -> bool:
    """Whether combing is measured in this frame. The step fits no usual GOP or pulldown."""
    return number < 4 or number % 7 == 0


def thumbnail(luma: Any, *, fields: bool = False) -> Thumbnail:
    """`[bands, rows, columns]`: a row from each band, and for `fields` the rows above and below it.

    One from NVDEC always has those. It stays on the GPU, until `on_host` fetches many at once.
    """
    rows, bands, places = _grid(*luma.shape, fields or not isinstance(luma, np.ndarray))
    return luma[:rows].reshape(*bands)[places].copy()


@lru_cache(maxsize=64)
def _grid(height: int, width: int, fields: bool) -> tuple[int, tuple[int, ...], tuple[slice, ...]]:
    # An odd step puts the bands' middle rows in the two fields by turns.
    down, across = max(-(-height // _BANDS) | 1, 3) if height >= 3 else 1, -(-width // _COLUMNS)
    beside = int(down > 1 and fields)
    places = np.s_[:, down // 2 - beside : down // 2 + beside + 1, across // 2 :: across]
    return height - height % down, (height // down, down, width), places


def on_host(thumbnails: Sequence[Any]) -> list[np.ndarray]:
    fetched = list(thumbnails)
    if places := [at for at, grid in enumerate(fetched) if not isinstance(grid, np.ndarray)]:
        from gpuqa.video.reading.surface import downloaded

        for at, grid in zip(places, downloaded([fetched[at] for at in places]).numpy(), strict=True):
            fetched[at] = grid
    return fetched


def levels(samples: np.ndarray, peak: int) -> np.ndarray:
    """On a scale of 0 to 255."""
    return samples.astype(np.float32) if peak == 255 else samples * np.float32(255 / peak)


def middle_rows(thumbnails: Sequence[np.ndarray], peak: int) -> np.ndarray:
    """`[frames, samples]`, on a scale of 0 to 255. Bytes stay bytes."""
    rows = np.array([grid[:, grid.shape[1] // 2] for grid in thumbnails])
    return (rows if peak == 255 else levels(rows, peak)).reshape(len(rows), -1)
