"""Telling from the pictures themselves which frames belong together."""

import itertools
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpuqa.video.convert import Converter
from gpuqa.video.picture import on_host
from gpuqa.video.source import Video

if TYPE_CHECKING:
    import torch

SEARCH_FRAMES = 240

_SKETCH_ROWS, _SKETCH_COLUMNS = 24, 32
# A neighbour has to fit better by more than this log ratio of errors, or still scenes would add up.
_SLACK = 0.2
_ALARM = 2.0  # Three frames of clear evidence.


def sketch(luma: Any, peak: int) -> np.ndarray:
    """A grid of luma samples on a 0-255 scale: enough to estimate a frame's error, at almost no cost."""
    down, across = -(-luma.shape[0] // _SKETCH_ROWS), -(-luma.shape[1] // _SKETCH_COLUMNS)
    return np.multiply(
        on_host(luma[down // 2 :: down, across // 2 :: across]), 255 / peak, dtype=np.float32
    ).ravel()


class Slip(NamedTuple):
    frame: int  # The reference frame from which the pairs are wrong.
    shift: int  # How many frames later in the reference the distorted picture belongs.


class SlipWatcher:
    """Finds where distorted frames begin to resemble a neighbour of their partner more than the partner.

    This is a cumulative-sum test for each shift, so one odd frame raises no alarm.
    """

    def __init__(self, reach: int) -> None:
        self.slip: Slip | None = None
        self._reach = reach
        self._shifts = np.arange(-reach, reach + 1)
        self._references = np.empty(0, np.float32)  # A ring, by frame number; NaN where there is no frame.
        self._waiting: deque[tuple[int, np.ndarray]] = deque()
        self._evidence = np.zeros(len(self._shifts))
        self._since = np.zeros(len(self._shifts), int)
        self._latest = -1

    def see(self, index: int, reference: np.ndarray | None, distorted: np.ndarray | None) -> None:
        """Call for every reference frame in turn, with the sketches that there are."""
        self._latest = index
        if self.slip or (reference is None and not self._references.size):
            return
        if reference is not None and not self._references.size:
            self._references = np.full((len(self._shifts), len(reference)), np.nan, np.float32)
        self._references[index % len(self._shifts)] = np.nan if reference is None else reference
        if distorted is not None:
            self._waiting.append((index, distorted))
        if self._waiting and self._waiting[0][0] + self._reach <= index:
            self._judge(*self._waiting.popleft())

    def finish(self) -> Slip | None:
        for _ in range(self._reach):
            self.see(self._latest + 1, None, None)
        return self.slip

    def _judge(self, index: int, distorted: np.ndarray) -> None:
        differences = self._references - distorted
        errors = np.einsum("ij,ij->i", differences, differences).take(index + self._shifts, mode="wrap")
        errors += len(distorted)  # Errors below one level tell nothing.
        if not self._evidence.any() and not (errors < errors[self._reach]).any():
            return
        gains = np.log(errors[self._reach] / errors).clip(-1, 1) - _SLACK
        self._since[self._evidence == 0] = index
        self._evidence = np.maximum(self._evidence + np.nan_to_num(gains), 0)
        if (alarmed := np.flatnonzero(self._evidence > _ALARM)).size:
            best = alarmed[np.nan_to_num(errors[alarmed], nan=np.inf).argmin()]
            self.slip = Slip(int(self._since[best]), int(self._shifts[best]))


def sketch_run(video: Video, convert: Converter, start: int) -> np.ndarray:
    """The sketches of the frames that an offset is searched in."""
    frames = itertools.islice(video.frames(lambda index: index >= start), start, start + SEARCH_FRAMES)
    return np.array(
        [sketch(convert(one.picture, one.index)[0], convert.target.peak) for one in frames if one.picture]
    )


def find_offset(reference: np.ndarray, distorted: np.ndarray, device: "torch.device") -> tuple[int, bool]:
    """The offset at which two runs of sketches differ least, and whether it stands out clearly."""
    import torch

    ours, theirs = (torch.from_numpy(run).to(device) for run in (reference, distorted))
    # Not by matrix products, whose cancellation (and TF32) would blur near matches.
    distances = torch.cdist(theirs, ours, compute_mode="donot_use_mm_for_euclid_dist")
    errors = distances.square() / ours.shape[1] + 1
    least_overlap = (min(errors.shape) + 1) // 2
    # Nearest to zero first, so that ties go to the smallest shift.
    offsets = sorted(range(least_overlap - len(theirs), len(ours) - least_overlap + 1), key=abs)
    costs = torch.stack([errors.diagonal(offset).log().mean() for offset in offsets]).cpu().numpy()
    best = 0 if costs[0] < costs.min() + 0.01 else int(costs.argmin())
    rivals = costs[np.abs(np.array(offsets) - offsets[best]) > 4]
    return offsets[best], bool((rivals > costs[best] + _SLACK).all())
