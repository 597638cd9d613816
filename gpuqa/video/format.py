"""The shape and meaning of a video's samples."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, cast

from gpuqa.core import GpuqaError, unknown_name

if TYPE_CHECKING:
    import numpy as np

Chroma = Literal["420", "422", "444", "440", "411", "410", "grey"]

# log2 of the luma samples for each chroma sample: (across, down).
CHROMA_SHIFTS: dict[Chroma, tuple[int, int]] = {
    "420": (1, 1),
    "422": (1, 0),
    "444": (0, 0),
    "440": (0, 1),
    "411": (2, 0),
    "410": (2, 2),
    "grey": (0, 0),
}

_PLANAR = re.compile(r"(?:yuv(j?)(4\d\d)p|gray)(?:(9|1[0-6])le)?")

MAX_SIDE = 32768
MAX_PIXELS = 16384 * 8704  # 16K, with room for padding.


def check_frame_size(width: int, height: int) -> None:
    if min(width, height) < 1 or max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise GpuqaError(
            f"a frame of {width}x{height} is outside the limits (1 to {MAX_SIDE} a side, and at most "
            f"{MAX_PIXELS:,} pixels); check the size, or crop the video"
        )


@dataclass(frozen=True)
class VideoFormat:
    """Planar Y, U and V, or Y alone. Samples over 8 bits sit in the low bits of 16."""

    width: int
    height: int
    chroma: Chroma = "420"
    bits: int = 8
    full_range: bool = False

    def __post_init__(self) -> None:
        check_frame_size(self.width, self.height)
        if self.chroma not in CHROMA_SHIFTS:
            raise unknown_name("chroma format", self.chroma, CHROMA_SHIFTS)
        if not 8 <= self.bits <= 16:
            raise GpuqaError(f"a depth of {self.bits} bits is not supported; use 8 to 16")

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @cached_property
    def dtype(self) -> "np.dtype":
        import numpy as np  # Late, so that decoders can start before it loads.

        return np.dtype(np.uint8 if self.bits == 8 else np.uint16)

    @property
    def plane_names(self) -> tuple[str, ...]:
        return ("y",) if self.chroma == "grey" else ("y", "u", "v")

    @property
    def chroma_shift(self) -> tuple[int, int]:
        return CHROMA_SHIFTS[self.chroma]

    @cached_property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """(height, width) of each plane. Chroma sizes round up."""
        across, down = self.chroma_shift
        chroma = (-(-self.height >> down), -(-self.width >> across))
        return ((self.height, self.width), chroma, chroma)[: len(self.plane_names)]

    @cached_property
    def frame_bytes(self) -> int:
        return sum(height * width for height, width in self.plane_shapes) * self.dtype.itemsize

    @property
    def pix_fmt(self) -> str:
        """FFmpeg's name for this layout."""
        layout = "gray" if self.chroma == "grey" else f"yuv{self.chroma}p"
        return layout if self.bits == 8 else f"{layout}{self.bits}le"

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {self.pix_fmt}{', full range' if self.full_range else ''}"


def planar_format(pix_fmt: str, width: int, height: int, full_range: bool = False) -> VideoFormat | None:
    """The format of that name, if its planes can be used as they are."""
    match = _PLANAR.fullmatch(pix_fmt)
    if not match:
        return None
    chroma = cast(Chroma, match[2] or "grey")
    return VideoFormat(width, height, chroma, int(match[3] or 8), full_range or bool(match[1]))
