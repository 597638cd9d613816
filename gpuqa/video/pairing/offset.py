"""The search of `--offset auto`."""

import itertools

import numpy as np

from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.pairing.sampling import Sampler
from gpuqa.video.pairing.thumbnails import middle_rows, on_host
from gpuqa.video.reading.source import Video

SEARCH_FRAMES = 240
_CLEAR_LEAD = 0.2  # In the logarithm of the error.


def searched_samples(video: Video, conversion: Conversion, start: int) -> np.ndarray:
    """A row for each frame that an offset is searched in."""
    frames = itertools.islice(video.frames(lambda index: index >= start), start, start + SEARCH_FRAMES)
    pictures = (frame.picture for frame in frames)
    if not (found := [*map(Sampler(conversion), filter(None, pictures))]):
        raise video.refusal(
            "no_frames", "--offset auto finds no frames from {start} on; give a smaller --start", start=start
        )
    return middle_rows(on_host(found), conversion.target.peak)


def find_offset(reference: np.ndarray, distorted: np.ndarray) -> tuple[int, bool] | None:
    """The offset at which two runs of frames differ least, and whether it stands out; None if none fits."""
    ref, dist = reference.astype(np.float64), distorted.astype(np.float64)
    distances = np.square(dist).sum(1)[:, None] + np.square(ref).sum(1) - 2 * dist @ ref.T
    errors = distances / ref.shape[1] + 1
    least_overlap = (min(errors.shape) + 1) // 2
    # Nearest to zero first, so that ties go to the smallest shift.
    offsets = sorted(range(least_overlap - len(dist), len(ref) - least_overlap + 1), key=abs)
    costs = np.array([np.log(errors.diagonal(offset)).mean() for offset in offsets])
    best = 0 if costs[0] < costs.min() + 0.01 else int(costs.argmin())
    rivals = costs[np.abs(np.array(offsets) - offsets[best]) > 4]
    is_clear = bool((rivals > costs[best] + _CLEAR_LEAD).all())
    # Unrelated pictures differ by at least their variance, and even the poorest encode by far less.
    is_unrelated = np.median(errors.diagonal(offsets[best])) > 1 + np.median(ref.var(1)) / 2
    return None if is_unrelated and not is_clear else (offsets[best], is_clear)
