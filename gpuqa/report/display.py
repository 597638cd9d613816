"""How a video's samples become colours on a screen."""

from gpuqa.video.convert import DEFAULT_MATRIX
from gpuqa.video.source import Video

_SD_LINES = 576


def display_matrix(reference: Video, given: str | None) -> str:
    """The matrix to show `reference` and its encodes with. As in players, untagged HD is BT.709."""
    is_hd = reference.format.height > _SD_LINES and not reference.first_picture.rgb
    return given or reference.traits.matrix or ("bt709" if is_hd else DEFAULT_MATRIX)
