"""The constant-quality settings that each encoder has."""

from dataclasses import dataclass

from gpuqa.encoders.interface import Encoder
from gpuqa.encoders.option_types import option_types
from gpuqa.encoders.pyav import PyAvEncoder


@dataclass(frozen=True)
class QualityScale:
    """Higher is coarser. `like_x264` pairs settings with the CRF at which x264 scores about the same.

    That is only a guide for a search, from a few clips at fast presets. Its ends are the scale's.
    """

    like_x264: dict[float, float]
    steps_per_unit: int = 1

    @property
    def ends(self) -> tuple[float, float]:
        return min(self.like_x264), max(self.like_x264)


_X264 = QualityScale({1: 1, 51: 51}, 10)  # 0 is lossless, in a profile that few players have.
_MPEG = QualityScale({1: 10, 2: 16, 4: 22, 8: 28, 16: 33, 31: 38})
_SCALES = {
    "libx264": _X264,
    "libx264rgb": _X264,
    "libx265": QualityScale({0: 0, 20: 19, 32: 30, 51: 49}, 10),
    "libsvtav1": QualityScale({1: 1, 10: 10, 20: 15.5, 28: 18, 35: 20.5, 49: 25, 55: 27.5, 60: 30.5, 63: 35}),
    "libvpx": QualityScale({0: 6, 4: 13, 10: 18, 25: 25, 40: 30, 63: 39}),
    "libvpx-vp9": QualityScale({0: 0, 4: 6, 10: 11, 20: 16, 30: 19.5, 40: 24, 50: 28.5, 60: 34, 63: 39}),
}


def quality_scale(encoder: Encoder) -> QualityScale | None:
    if not isinstance(encoder, PyAvEncoder):
        return None
    return _SCALES.get(encoder.name, _MPEG if "lmin" in option_types(encoder.name) else None)
