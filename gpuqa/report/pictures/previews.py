"""Pictures of a frame that are small enough for a page."""

import numpy as np
from PIL import Image

from gpuqa.metrics import METRICS
from gpuqa.report.blocks import Figure, Gallery
from gpuqa.report.pictures.frame import FramePictures, encode
from gpuqa.report.pictures.sheets import marked, shrunk

_OVERVIEW_SIDE = 704


def close_up(pictures: FramePictures, *, similarity: bool = False) -> list[Gallery]:
    """The worst area at its own size, since shrinking hides artefacts; and where that area lies."""
    left, top, right, bottom = pictures.worst_area

    def crop(picture: np.ndarray, caption: str) -> Figure:
        return _jpeg(picture[:, top:bottom, left:right], caption)

    crops = [
        crop(pictures.reference, f"Frame {pictures.number}, reference"),
        crop(pictures.distorted, "Distorted"),
        crop(pictures.difference, f"Luma difference times {pictures.gain:g}; mid-grey means no difference"),
    ]
    if similarity and pictures.similarity is not None:
        crops.append(crop(pictures.similarity, "SSIM map; darker is worse"))
    details = [Gallery(crops[:2]), Gallery(crops[2:])] if len(crops) == 4 else [Gallery(crops)]
    if pictures.is_close_up:
        return details
    caption = f"Frame {pictures.number}, distorted. The box at x = {left}, y = {top} marks the largest error."
    return [Gallery([_jpeg(marked(pictures, _OVERVIEW_SIDE), caption)]), *details]


def heat_map_galleries(pictures: FramePictures) -> list[Gallery]:
    figures = []
    for name, picture in pictures.heat_maps.items():
        scale = METRICS.get(name).quality_map
        assert scale
        _, best, worst = scale
        legend = f"grey is {best:g}, red {(best + worst) / 2:g}, and pale yellow {worst:g} or worse"
        figures.append(_jpeg(shrunk(picture, _OVERVIEW_SIDE), f"{name} distortion map: {legend}"))
    return [Gallery(figures)] if figures else []


def overview(pictures: FramePictures) -> Gallery:
    """For a video with no reference, and so no area with most error."""
    return Gallery([_jpeg(pictures.distorted, f"Frame {pictures.number}")])


def _jpeg(picture: np.ndarray | Image.Image, caption: str) -> Figure:
    return Figure(encode(picture, "jpeg", quality=95, subsampling=0), caption)
