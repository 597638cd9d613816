"""Whether each of two videos is full or limited range: by their tags, or where those fail by their levels."""

import itertools
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpuqa.core import Message
from gpuqa.video.conversion.levels import nominal_levels
from gpuqa.video.picture import Picture
from gpuqa.video.reading.source import Video

Reopen = Callable[[Video], Video]
Ranges = tuple[bool, bool]  # Whether the reference and the distorted video are full range.

_SHARES = np.linspace(0.02, 0.98, 25)
_CLEAR_LEAD = 0.01  # Of the span from black to white.
_MOST_FRAMES = 60


def real_ranges(
    ref: Video, dist: Video, keep_range: bool, reopen: Reopen
) -> tuple[bool, bool, list[Message]]:
    """The `Ranges` to convert by, and notes on them."""
    tagged = ref_full, dist_full = ref.format.full_range, dist.format.full_range
    differ = ref_full != dist_full and not (ref.colour.rgb or dist.colour.rgb)
    new, old = ("full" if is_full else "limited" for is_full in tagged)
    if keep_range:
        note = "is {old} range and the reference {new}; compared as stored"
        return *tagged, [Message("range_kept", dist.path, note, old=old, new=new)] * differ
    both_stated = ref.colour.range_stated and dist.colour.range_stated  # Raw video loses this tag.
    if differ and not both_stated and _fits_better((ref_full, ref_full), ref, dist, reopen):
        stating, silent = (dist, ref) if dist.colour.range_stated else (ref, dist)
        note = "states no range, but its levels match those of {other}; compared as stored"
        return ref_full, ref_full, [Message("range_found", silent.path, note, other=stating.path)]
    limited_grey = ref.format.chroma == "grey" and not ref_full  # To FFmpeg, all grey is full range.
    if limited_grey and not differ and _fits_better((True, dist_full), ref, dist, reopen):
        note = "its levels show that {other} was taken as full range"
        return True, dist_full, [Message("range_found", dist.path, note, other=ref.path)]
    note = "converted from {old} range to the reference's {new} range (--keep-range compares it as stored)"
    return *tagged, [Message("range_converted", dist.path, note, old=old, new=new)] * differ


def _fits_better(ranges: Ranges, ref: Video, dist: Video, reopen: Reopen) -> bool:
    """Whether the videos' levels agree far better under `ranges` than as tagged. One frame usually tells."""
    errors = np.zeros(2)
    with closing(_pictures(ref, reopen)) as refs, closing(_pictures(dist, reopen)) as dists:
        for pair in zip(refs, dists, strict=False):
            tagged = pair[0].format.full_range, pair[1].format.full_range
            levels = [np.quantile(picture.planes[0][::2, ::2], _SHARES, method="nearest") for picture in pair]
            for at, guess in enumerate((ranges, tagged)):
                errors[at] += np.abs(np.subtract(*map(_brightness, levels, pair, guess))).mean()
            if errors.max() > 2 * errors.min() + _CLEAR_LEAD:
                break
    return bool(errors[0] < errors[1] / 2)


def _brightness(levels: np.ndarray, picture: Picture, full_range: bool) -> np.ndarray:
    black, span = nominal_levels(replace(picture.format, full_range=full_range), is_chroma=False)
    return (levels.astype(float) - black) / span


def _pictures(video: Video, reopen: Reopen) -> Generator[Picture, None, None]:
    yield video.first_picture
    if not video.is_pipe:
        with reopen(video) as again:
            frames = itertools.islice(again.frames(), 1, _MOST_FRAMES)
            yield from (frame.picture for frame in frames if frame.picture)
