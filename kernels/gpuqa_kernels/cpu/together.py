"""Kernels that take several distorted videos in one pass, and work on the reference once for all."""

from collections.abc import Callable, Sequence

import numpy as np

from gpuqa_kernels.cpu.shrink import few_frames_at_a_time
from gpuqa_kernels.frames import ALL_DISTORTED, Frames

_MOST_VIDEOS = 4  # Their rows should stay in the second-level cache.

# From the reference's luma and then each video's to their sums, `[videos, N, K]`.
Measure = Callable[[Sequence[np.ndarray], Frames], np.ndarray]


def with_other_videos(measure: Measure, frames: Frames, least_side: int) -> np.ndarray:
    """The sums of this video. Those of the next few are kept for their own calls."""
    (ref, dist), shared = frames.planes(least_side), {} if frames.shared is None else frames.shared
    found = shared.setdefault((measure, *frames.options.values()), {})
    if id(dist) not in found:
        lumas = (planes[0] for planes in shared.get(ALL_DISTORTED, ()))
        videos = [dist, *(luma for luma in lumas if luma is not dist and id(luma) not in found)][
            :_MOST_VIDEOS
        ]
        parts = [
            measure([luma[some] for luma in (ref, *videos)], frames) for some in few_frames_at_a_time(frames)
        ]
        # Each video's plane is kept with its sums, so that no other can take its id.
        found |= {id(luma): (luma, sums) for luma, sums in zip(videos, np.hstack(parts), strict=True)}
    return found[id(dist)][1]
