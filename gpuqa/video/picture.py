"""Single frames, as they come from a file and before they are batched."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gpuqa.video.colour import UNTAGGED, Colour
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import Rectangle

# NumPy arrays, or a `SurfacePlane` for each when NVDEC decoded them.
Planes = tuple[Any, ...]


class PlanesInSeries(Planes):
    """Those of frame `at` in `series`, whose planes are `[N, H, W]`. Such frames are batched with no copy."""

    series: Planes
    at: int

    @classmethod
    def of(cls, series: Planes, at: int) -> Self:
        planes = cls([plane[at] for plane in series])
        planes.series, planes.at = series, at
        return planes


class Alpha(NamedTuple):
    """A picture's alpha plane. It stays on the host until a metric wants it."""

    samples: np.ndarray
    opaque: float

    def cropped(self, crop: Rectangle) -> "Alpha":
        return self._replace(
            samples=self.samples[crop.y : crop.y + crop.height, crop.x : crop.x + crop.width]
        )


@dataclass(frozen=True, slots=True)
class Picture:
    planes: Planes
    format: VideoFormat
    colour: Colour = UNTAGGED
    alpha: Alpha | None = None  # None if it is opaque.


@dataclass(frozen=True, slots=True)
class Frame:
    index: int  # In display order, from 0.
    seconds: float  # Since the first frame.
    duration: float
    picture: Picture | None  # None when the reader did not ask for it.


def on_host(plane: Any) -> np.ndarray:
    return plane if isinstance(plane, np.ndarray) else plane.cpu().numpy()


def cropped_planes(planes: Planes, whole: VideoFormat, crop: Rectangle) -> tuple[Planes, VideoFormat]:
    """Views of one frame's planes or of a batch's, and their format."""
    kept = replace(whole, width=crop.width, height=crop.height)
    across, down = kept.chroma_shift
    corners = ((crop.y, crop.x), *[(crop.y >> down, crop.x >> across)] * 2)
    placed = zip(planes, corners, kept.plane_shapes, strict=False)
    return tuple(plane[..., y : y + height, x : x + width] for plane, (y, x), (height, width) in placed), kept


def cropped(picture: Picture, crop: Rectangle) -> Picture:
    alpha = picture.alpha and picture.alpha.cropped(crop)
    return Picture(*cropped_planes(picture.planes, picture.format, crop), picture.colour, alpha)


def split_planes(samples: Any, video_format: VideoFormat) -> Planes:
    """Views of the planes in an array or tensor whose last axis is a whole frame, plane after plane."""
    planes, start = [], 0
    for height, width in video_format.plane_shapes:
        stop = start + height * width
        planes.append(samples[..., start:stop].reshape(*samples.shape[:-1], height, width))
        start = stop
    return tuple(planes)
