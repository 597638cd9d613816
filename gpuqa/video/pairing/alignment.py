"""Telling from the pictures themselves which frames belong together."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.reading.converted import FrameConverter
from gpuqa.video.reading.source import Video

if TYPE_CHECKING:
    from gpuqa.video.reading.surface import SurfacePlane

OUT_OF_STEP = "fall out of step"
SEARCH_FRAMES = 240

_THUMBNAIL_ROWS, _THUMBNAIL_COLUMNS = 24, 32
# A neighbour has to fit better by more than this log ratio of errors, or still scenes would add up.
_SLACK = 0.2
_ALARM = 2.0  # Three frames of clear evidence.
_JUDGED_AT_ONCE = 64

Thumbnail = Union[np.ndarray, "SurfacePlane"]


def thumbnail(luma: Any, peak: int) -> Thumbnail:
    """A grid of luma samples on a 0-255 scale: enough to estimate a frame's error, at almost no cost.

    One from NVDEC stays on the GPU as it is, until `_on_host` fetches many at once.
    """
    down, across = -(-luma.shape[0] // _THUMBNAIL_ROWS), -(-luma.shape[1] // _THUMBNAIL_COLUMNS)
    down |= 1  # Both fields: the second alone can look like a deinterlacer's next frame.
    grid = luma[down // 2 :: down, across // 2 :: across]
    return _scaled(grid, peak) if isinstance(grid, np.ndarray) else grid.copy()


def _scaled(grid: np.ndarray, peak: int) -> np.ndarray:
    return grid.flatten() if peak == 255 else grid.ravel() * np.float32(255 / peak)


def _on_host(thumbnails: Sequence[Any]) -> list[Any]:
    fetched = list(thumbnails)
    places = [at for at, each in enumerate(fetched) if not isinstance(each, np.ndarray | None)]
    if places:
        from gpuqa.video.reading.surface import downloaded

        for at, grid in zip(places, downloaded([fetched[at] for at in places]).numpy(), strict=True):
            fetched[at] = _scaled(grid, (1 << fetched[at].bits) - 1)
    return fetched


class Misalignment(NamedTuple):
    frame: int  # The reference frame from which the pairs are wrong.
    shift: int  # How many frames later in the reference the distorted picture belongs.


class AlignmentCheck:
    """Finds where distorted frames begin to resemble a neighbour of their partner more than the partner.

    This is a cumulative-sum test for each shift, so one odd frame raises no alarm.
    """

    def __init__(self, reach: int) -> None:
        self._found: Misalignment | None = None
        self._reach = reach
        self._shifts = np.arange(-reach, reach + 1)
        self._evidence = np.zeros(len(self._shifts))
        self._since = np.zeros(len(self._shifts), int)
        # Thumbnails wait here, to be judged many at a time. The first is of reference frame `_first`.
        self._waiting: list[tuple[Thumbnail | None, Thumbnail | None]] = [(None, None)] * reach
        self._first = -reach

    def see(self, reference: Thumbnail | None, distorted: Thumbnail | None) -> None:
        """Call for every reference frame in turn, with the thumbnails that there are."""
        self._waiting.append((reference, distorted))
        if len(self._waiting) >= _JUDGED_AT_ONCE + 2 * self._reach:
            self._judge_waiting()

    def finish(self) -> Misalignment | None:
        self._waiting += [(None, None)] * self._reach
        self._judge_waiting()
        return self._found

    def _judge_waiting(self) -> None:
        reach, waiting = self._reach, self._waiting
        due = np.flatnonzero([distorted is not None for _, distorted in waiting[reach:-reach]])
        if due.size and not self._found:
            fetched = _on_host([each for pair in waiting for each in pair])
            absent = np.full(len(fetched[2 * (reach + due[0]) + 1]), np.nan)
            rows = np.array([absent if each is None else each for each in fetched], np.float64)
            self._weigh(due + reach + self._first, self._errors(rows[::2], rows[1::2][reach:-reach])[due])
        self._first += len(waiting) - 2 * reach
        self._waiting = waiting[-2 * reach :]

    def _errors(self, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """The mean squared error of each distorted thumbnail at each shift, plus one level of noise."""
        near, near_squares = (
            sliding_window_view(each, len(self._shifts), axis=0) for each in (ours, np.vecdot(ours, ours))
        )
        products = np.vecdot(near.swapaxes(1, 2), theirs[:, None])
        return (near_squares - 2 * products + np.vecdot(theirs, theirs)[:, None]) / theirs.shape[1] + 1

    def _weigh(self, frames: np.ndarray, errors: np.ndarray) -> None:
        gains = np.nan_to_num(np.log(errors[:, [self._reach]] / errors).clip(-1, 1) - _SLACK)
        if not self._evidence.any() and (gains <= 0).all():
            return
        for frame, gain, error in zip(frames, gains, errors, strict=True):
            self._since[self._evidence == 0] = frame
            self._evidence = np.maximum(self._evidence + gain, 0)
            if (alarmed := np.flatnonzero(self._evidence > _ALARM)).size:
                best = alarmed[np.nan_to_num(error[alarmed], nan=np.inf).argmin()]
                self._found = Misalignment(int(self._since[best]), int(self._shifts[best]))
                return


def thumbnails(video: Video, conversion: Conversion, start: int) -> Iterator[Thumbnail]:
    """Of the frames that an offset is searched in."""
    frames = itertools.islice(video.frames(lambda index: index >= start), start, start + SEARCH_FRAMES)
    for frame in map(FrameConverter(video, conversion), frames):
        assert frame.picture is not None
        yield thumbnail(frame.picture.planes[0], conversion.target.peak)


def find_offset(reference: np.ndarray, distorted: np.ndarray) -> tuple[int, bool]:
    """The offset at which two runs of thumbnails differ least, and whether it stands out clearly."""
    ours, theirs = reference.astype(np.float64), distorted.astype(np.float64)
    distances = np.square(theirs).sum(1)[:, None] + np.square(ours).sum(1) - 2 * theirs @ ours.T
    errors = distances / ours.shape[1] + 1
    least_overlap = (min(errors.shape) + 1) // 2
    # Nearest to zero first, so that ties go to the smallest shift.
    offsets = sorted(range(least_overlap - len(theirs), len(ours) - least_overlap + 1), key=abs)
    costs = np.array([np.log(errors.diagonal(offset)).mean() for offset in offsets])
    best = 0 if costs[0] < costs.min() + 0.01 else int(costs.argmin())
    rivals = costs[np.abs(np.array(offsets) - offsets[best]) > 4]
    return offsets[best], bool((rivals > costs[best] + _SLACK).all())
