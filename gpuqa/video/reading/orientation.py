"""The rotation and flips that a player applies."""

from dataclasses import dataclass, replace

import numpy as np

from gpuqa.core import Message
from gpuqa.video.format import Chroma
from gpuqa.video.picture import Picture, on_host

_TRANSPOSED: dict[Chroma, Chroma] = {"422": "440", "440": "422", "411": "444"}

_WORDS = {
    (False, True, False): "flipped left to right",
    (False, False, True): "flipped top to bottom",
    (False, True, True): "turned by 180 degrees",
    (True, False, False): "flipped about its diagonal",
    (True, True, False): "turned 90 degrees clockwise",
    (True, False, True): "turned 90 degrees anticlockwise",
    (True, True, True): "flipped about its other diagonal",
}


@dataclass(frozen=True)
class Orientation:
    """A transposition, then flips."""

    transpose: bool = False
    flip_x: bool = False
    flip_y: bool = False
    oblique: bool = False  # By an angle that would need resampling, so not applied.

    @classmethod
    def of(cls, display_matrix: bytes) -> "Orientation":
        if not display_matrix:
            return cls()
        # The matrix maps (x, y) to (a x + c y, b x + d y).
        a, b, _, c, d = np.frombuffer(display_matrix, np.int32)[:5].tolist()
        straight, crossed = abs(a) + abs(d), abs(b) + abs(c)
        if crossed <= straight / 100:
            return cls(False, a < 0, d < 0)
        if straight <= crossed / 100:
            return cls(True, c < 0, b < 0)
        return cls(oblique=True)

    @property
    def note(self) -> Message | None:
        if self.oblique:
            return Message(
                "not_rotated",
                None,
                "its display rotation is not a multiple of 90 degrees, and is not applied",
            )
        words = _WORDS.get((self.transpose, self.flip_x, self.flip_y))
        return (
            Message("rotated", None, "{how}, as its display matrix specifies", how=words) if words else None
        )

    def apply(self, picture: Picture) -> Picture:
        if not (self.transpose or self.flip_x or self.flip_y):
            return picture
        planes, stored = [on_host(plane) for plane in picture.planes], picture.format
        shown = stored
        if self.transpose:
            if stored.chroma == "411":  # Its transpose has no name, so the chroma samples are repeated.
                planes[1:] = [plane.repeat(4, axis=1)[:, : stored.width] for plane in planes[1:]]
            chroma = _TRANSPOSED.get(stored.chroma, stored.chroma)
            shown = replace(stored, width=stored.height, height=stored.width, chroma=chroma)
            planes = [plane.T for plane in planes]
        rows, columns = (slice(None, None, -1 if flip else 1) for flip in (self.flip_y, self.flip_x))
        alpha = picture.alpha
        if alpha:
            alpha = alpha._replace(
                samples=(alpha.samples.T if self.transpose else alpha.samples)[rows, columns]
            )
        return Picture(tuple(plane[rows, columns].copy() for plane in planes), shown, picture.colour, alpha)
