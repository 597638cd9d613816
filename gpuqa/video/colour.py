"""What a video says about the meaning of its samples."""

from dataclasses import dataclass, replace
from typing import Literal

UNSPECIFIED, _RESERVED = 2, 3

# By the code points of ITU-T H.273: FFmpeg's names, which x264 and x265 share.
_SHARED_NAMES = {1: "bt709", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m"}
_TAG_NAMES = {
    "colorspace": _SHARED_NAMES | {4: "fcc", 8: "ycgco", 9: "bt2020nc", 10: "bt2020c", 14: "ictcp"},
    "color_primaries": _SHARED_NAMES | {4: "bt470m", 8: "film", 9: "bt2020", 11: "smpte431", 12: "smpte432"},
    "color_trc": _SHARED_NAMES
    | {4: "bt470m", 8: "linear", 13: "iec61966-2-1", 14: "bt2020-10", 15: "bt2020-12"}
    | {16: "smpte2084", 18: "arib-std-b67"},
}
# The matrices that gpuqa converts by, under the names that --matrix takes.
MATRIX_CODES = {"bt601": 6, "bt709": 1, "bt2020": 9, "fcc": 4, "smpte240m": 7}
_MATRICES = {5: "bt601"} | {code: name for name, code in MATRIX_CODES.items()}
_DYNAMIC_RANGES = {16: "PQ", 18: "HLG"} | dict.fromkeys((1, 4, 5, 6, 7, 11, 12, 13, 14, 15), "SDR")
_SD_LINES, _HD_WIDTH = 576, 1280
# The luminance of red and of blue under each matrix.
_LUMA_WEIGHTS = {
    "bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593),
    "fcc": (0.3, 0.11), "smpte240m": (0.212, 0.087),
}  # fmt: skip


def chroma_weights(matrix: str) -> tuple[float, float, float, float]:
    """Of V in R, U in G, V in G and U in B."""
    red, blue = _LUMA_WEIGHTS[matrix]
    red_v, blue_u, green = 2 - 2 * red, 2 - 2 * blue, 1 - red - blue
    return red_v, -blue * blue_u / green, -red * red_v / green, blue_u


@dataclass(frozen=True)
class Colour:
    """The tags are H.273 code points. The range itself is in `VideoFormat`, which every video has."""

    matrix: int = UNSPECIFIED
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED
    range_stated: bool = False
    field_order: Literal["progressive", "tt", "bb"] = "progressive"  # Top or bottom field first.
    rgb: bool = False  # The planes are G, B and R.

    @property
    def is_tagged(self) -> bool:
        return any(code != UNSPECIFIED for code in (self.matrix, self.primaries, self.transfer))

    def with_matrix(self, name: str | None) -> "Colour":
        """As YUV by that matrix, if one is named."""
        return replace(self, matrix=MATRIX_CODES[name], rgb=False) if name else self

    def completed_by(self, other: "Colour") -> "Colour":
        """With the other's tags where it has none."""
        missing = [
            tag
            for tag in ("matrix", "primaries", "transfer")
            if getattr(self, tag) in (UNSPECIFIED, _RESERVED)
        ]
        return replace(self, **{tag: getattr(other, tag) for tag in missing})

    @property
    def interlaced(self) -> bool:
        return self.field_order != "progressive"

    @property
    def matrix_name(self) -> str | None:
        return _MATRICES.get(self.matrix)

    @property
    def has_other_matrix(self) -> bool:
        """Whether it is tagged with one that swscale lacks, such as YCgCo or ICtCp."""
        return self.matrix not in (UNSPECIFIED, _RESERVED, *_MATRICES)

    @property
    def dynamic_range(self) -> str | None:
        return _DYNAMIC_RANGES.get(self.transfer)

    def conversion_matrix(self, given: str | None = None) -> str:
        """The matrix between these samples and RGB. Untagged video of any size is BT.601, as in FFmpeg."""
        return given or self.matrix_name or "bt601"

    def display_matrix(self, width: int, height: int) -> str:
        """The matrix to show these samples with. As in players, untagged HD is BT.709."""
        if self.matrix_name:
            return self.matrix_name
        if self.matrix in (10, 14) or self.dynamic_range in ("PQ", "HLG"):
            return "bt2020"
        return "bt709" if width >= _HD_WIDTH or height > _SD_LINES else "bt601"

    def tag_names(self) -> dict[str, str]:
        """The three tags as FFmpeg's options and their values."""
        codes = zip(_TAG_NAMES, (self.matrix, self.primaries, self.transfer), strict=True)
        return {tag: {UNSPECIFIED: "unknown", **_TAG_NAMES[tag]}.get(code, str(code)) for tag, code in codes}


UNTAGGED = Colour()
