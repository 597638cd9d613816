"""In HEIF and AVIF, the `colr` box overrides the bitstream. libavif's decoder is the judge."""

import struct
import subprocess

import numpy as np
import pytest
from PIL import Image

from gpuqa.video import open_video, to_rgb


@pytest.fixture
def restated(program, encode, tmp_path):
    """An AVIF whose box is rewritten, and whose bitstream is not."""

    def call(coded, box, *more):
        picture = encode("smptebars=s=128x128", "bars.png", "-frames:v 1", before="-f lavfi")
        path = tmp_path / "a.avif"
        line = [program("avifenc"), "-s", "10", "-y", "444", "--cicp", coded, *more, picture, path]
        subprocess.run(line, check=True, capture_output=True)
        head, *parts = path.read_bytes().split(b"colrnclx")
        path.write_bytes(b"colrnclx".join([head, *(struct.pack(">3HB", *box) + part[7:] for part in parts)]))
        return path

    return call


@pytest.mark.parametrize(
    ("coded", "box", "more"),
    [
        ("1/13/6", (1, 13, 1, 128), ()),
        ("1/13/6", (9, 16, 9, 128), ("--grid", "2x2")),
        ("1/13/6", (1, 13, 6, 0), ()),
        ("1/13/1", (1, 13, 1, 128), ("--range", "limited")),
        ("1/13/6", (1, 13, 0, 128), ()),
        ("1/13/0", (1, 13, 1, 128), ()),
        ("1/13/0", (1, 13, 0, 128), ()),
    ],
)
def test_the_box_wins(restated, program, tmp_path, coded, box, more):
    path = restated(coded, box, *more)
    subprocess.run([program("avifdec"), path, tmp_path / "shown.png"], check=True, capture_output=True)
    with open_video(path) as video:
        shown = to_rgb(video.first_picture, video.colour.conversion_matrix())
        assert (video.colour.primaries, video.colour.transfer) == box[:2]
    right = np.array(Image.open(tmp_path / "shown.png").convert("RGB"), int)
    assert np.abs(shown - right).max() <= 2


def test_the_bitstream_says_what_the_box_leaves_unspecified(restated):
    with open_video(restated("9/16/9", (2, 2, 2, 128))) as video:
        assert (video.colour.primaries, video.colour.transfer, video.colour.matrix) == (9, 16, 9)
