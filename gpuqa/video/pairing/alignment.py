"""Watching a pair's pictures while they are scored, for signs that they do not belong together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuqa.video.pairing.fields import is_deinterlaced
from gpuqa.video.pairing.slips import Slip, Window, find_slip
from gpuqa.video.pairing.thumbnails import Thumbnail, levels, middle_rows, on_host

# Windows overlap, so that a slip at the end of one is seen from its start in the next.
WINDOW, OVERLAP = 96, 24
_FIELD_SAMPLES = 8  # The frames of a window in which combing is measured.


class Side(NamedTuple):
    is_interlaced: bool = False  # By its flags.
    is_scaled: bool = False  # To another height.


class _Seen(NamedTuple):
    number: int
    reference: Thumbnail
    distorted: Thumbnail | None


class AlignmentCheck:
    """`slip` is the first that was found. `woven` is 0 or 1 if only that side still has its combing."""

    def __init__(self, peak: int, sides: Sequence[Side], tolerance: int = 0) -> None:
        self.slip: Slip | None = None
        self.woven: int | None = None
        self._peak, self._sides, self._tolerance = peak, sides, tolerance
        self._seen: list[_Seen] = []
        self._unjudged = -OVERLAP

    def see(self, number: int, reference: Thumbnail, distorted: Thumbnail | None) -> bool:
        """Take a reference frame, and its partner if that is scored. Returns whether a window was judged."""
        is_due = self._unjudged == WINDOW - OVERLAP
        if is_due:
            self._judge(is_last=False)
        self._seen.append(_Seen(number, reference, distorted))
        self._unjudged += 1
        return is_due

    def finish(self) -> None:
        self._judge(is_last=True)

    def _judge(self, is_last: bool) -> None:
        self._seen, self._unjudged = self._seen[-WINDOW:], 0
        partners = [at for at, seen in enumerate(self._seen) if seen.distorted is not None]
        if not partners or (self.slip and self.woven is not None):
            return
        numbers, references, distorted = zip(*self._seen, strict=True)
        fetched = on_host([*references, *(distorted[at] for at in partners)])
        ref, dist = fetched[: len(numbers)], fetched[len(numbers) :]
        if len(partners) > 1 and not self.slip:
            rows = middle_rows(ref, self._peak), np.array(partners), middle_rows(dist, self._peak)
            self.slip = find_slip(Window(np.array(numbers), *rows, is_last, self._tolerance))
        pairs = [(ref[at], other) for at, other in zip(partners, dist, strict=True)]
        pairs = [(own, other) for own, other in pairs if own.shape[1] == other.shape[1] == 3]
        if self.woven is None and pairs:
            some = np.array(pairs[:: -(-len(pairs) // _FIELD_SAMPLES)])
            self.woven = self._woven_side(*levels(some, self._peak).swapaxes(0, 1))

    def _woven_side(self, *samples: np.ndarray) -> int | None:
        for at, other in ((0, 1), (1, 0)):
            is_flagged = self._sides[at].is_interlaced and not self._sides[other].is_interlaced
            if is_deinterlaced(samples[at], samples[other], is_flagged, self._sides[other].is_scaled):
                return at
        return None
