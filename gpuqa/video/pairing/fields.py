"""Interlaced video. Its flags are often wrong, so the pictures decide."""

from contextlib import closing
from itertools import islice

import numpy as np

from gpuqa.video.conversion.converter import Conversion, Converter
from gpuqa.video.pairing.geometry import probed_pictures
from gpuqa.video.pairing.ranges import Reopen
from gpuqa.video.reading.source import Video

# Combing is the squared difference of adjacent rows, over that of rows two apart. Progressive pictures have
# 0.25 to 0.53, and woven fields with fast motion have more than 1.
_SMOOTH, _COMBED, _PLAINLY_COMBED = 0.42, 0.55, 1.0
_UNEVEN_FIELDS = 1.8  # One field's error over the other's. Poor encodes stay under 1.2.
_LEAST_COMB_SHARE = 0.3  # Of the error.
_LEAST_ERROR = 1.0  # In squared levels.
_TELLING_FRAMES = 4


def is_deinterlaced(woven: np.ndarray, other: np.ndarray, is_flagged: bool, is_scaled: bool) -> bool:
    """Whether `other` shows `woven` without its combing. Both are thumbnails on a scale of 0 to 255.

    `is_flagged` if only `woven` says that it is interlaced. Otherwise the pictures must be plainer.
    `is_scaled` if `other` had another height.
    """
    combing = _combing(woven)
    if not (is_flagged or combing > _PLAINLY_COMBED):
        return False
    errors = woven - other
    by_row = np.square(errors).mean((0, 3))
    if by_row.mean() < _LEAST_ERROR or _comb_energy(other) >= _comb_energy(woven):
        return False
    # Most deinterlacers keep one field, and make up the other.
    middle, outer = by_row[:, 1], by_row[:, ::2].mean(1)
    fields = middle[::2].sum() + outer[1::2].sum(), middle[1::2].sum() + outer[::2].sum()
    keeps_a_field, is_smooth = max(fields) > _UNEVEN_FIELDS * min(fields), _combing(other) < _SMOOTH
    if not is_flagged:
        return keeps_a_field and is_smooth
    # Blending and scaling change both alike. So does a very poor encode, but its error lies elsewhere.
    is_mostly_comb = _comb_energy(errors) > _LEAST_COMB_SHARE * by_row.mean()
    return keeps_a_field or (is_smooth and combing > _COMBED and (is_scaled or is_mostly_comb))


def _combing(thumbnails: np.ndarray) -> float:
    above, middle, below = np.moveaxis(thumbnails, 2, 0)
    adjacent = np.square(middle - above).mean() + np.square(middle - below).mean()
    return float(adjacent / 2 / (np.square(above - below).mean() + _LEAST_ERROR))


def _comb_energy(thumbnails: np.ndarray) -> float:
    """Of rows that alternate up and down."""
    above, middle, below = np.moveaxis(thumbnails, 2, 0)
    return float(np.square(2 * middle - above - below).mean() / 16)


def scales_by_field(ref: Video, dist: Video, sides: tuple[Conversion, Conversion], reopen: Reopen) -> bool:
    """Whether to scale each field on its own, which is right only if the fields were kept apart before."""
    videos = ref, dist
    scaled = [_changes_height(*side) for side in zip(videos, sides, strict=True)]
    if not (any(scaled) and (ref.colour.interlaced or dist.colour.interlaced)):
        return False
    if ref.format.plane_shapes == dist.format.plane_shapes:  # Both are scaled alike, which tells nothing.
        return ref.colour.interlaced and dist.colour.interlaced
    ways = [[Converter(side._replace(by_field=by_field)) for side in sides] for by_field in (False, True)]
    errors = np.zeros(2)
    with closing(probed_pictures(ref, reopen)) as refs, closing(probed_pictures(dist, reopen)) as dists:
        pairs = (pair for pair in zip(refs, dists, strict=False) if np.ptp(pair[0].planes[0]))
        for first, second in islice(pairs, _TELLING_FRAMES):
            for at, (convert_ref, convert_dist) in enumerate(ways):
                planes = zip(convert_ref(first).planes, convert_dist(second).planes, strict=True)
                errors[at] += sum(np.square(np.subtract(*plane, dtype=np.float32)).sum() for plane in planes)
    return bool(errors[1] < errors[0])


def _changes_height(video: Video, conversion: Conversion) -> bool:
    target, height = conversion.target, conversion.crop.height if conversion.crop else video.format.height
    has_chroma = "grey" not in (target.chroma, video.format.chroma) and not video.colour.rgb
    return height != target.height or (has_chroma and video.format.chroma_shift[1] != target.chroma_shift[1])
