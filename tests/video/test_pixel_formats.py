import itertools
import re

import av
import numpy as np
import pytest
from av.video.format import names as all_formats

from gpuqa import GpuqaError
from gpuqa.video.conversion.av_frames import Unpacker


@pytest.mark.parametrize(
    ("stored", "planar"),
    [
        ("nv21", "yuv420p"),
        ("nv16", "yuv422p"),
        ("nv24", "yuv444p"),
        ("uyvy422", "yuv422p"),
        ("yuyv422", "yuv422p"),
        ("vuya", "yuv444p"),
        ("p010le", "yuv420p10le"),
        ("p016le", "yuv420p16le"),
        ("p210le", "yuv422p10le"),
        ("y210le", "yuv422p10le"),
        ("xv30le", "yuv444p10le"),
        ("yuv420p10be", "yuv420p10le"),
        ("yuva420p", "yuv420p"),
        ("yuva444p12le", "yuv444p12le"),
        ("gray16be", "gray16le"),
        ("ya8", "gray"),
        ("yuv411p", "yuv411p"),
        ("yuv410p", "yuv410p"),
        ("yuv440p", "yuv440p"),
        ("bgr24", "gbrp"),
        ("rgba", "gbrp"),
        ("rgb48be", "gbrp16le"),
    ],
)
def test_unpacking_changes_no_sample(encode, samples, tmp_path, stored, planar):
    layout = av.VideoFormat(planar, 32, 16)
    bits = layout.components[0].bits
    count = 2 * sum(component.width * component.height for component in layout.components)
    original = np.random.default_rng(1).integers(0, 1 << bits, count).astype("u1" if bits == 8 else "<u2")
    original.tofile(tmp_path / "planar.yuv")
    before = f"-f rawvideo -s 32x16 -pix_fmt {planar}"
    packed = encode(tmp_path / "planar.yuv", "packed.yuv", f"-f rawvideo -pix_fmt {stored}", before)
    np.testing.assert_array_equal(samples(packed, size="32x16", pix_fmt=stored), original)


def test_every_format_is_unpacked_or_refused_clearly():
    refused = set()
    for name in sorted(all_formats):
        if not av.VideoFormat(name).components:  # Hardware surfaces.
            continue
        frame = av.VideoFrame(32, 16, name)
        for plane in frame.planes:
            plane.update(bytes(plane.buffer_size))
        try:
            picture = Unpacker()(frame)
        except GpuqaError:
            refused.add(name)
        else:
            assert tuple(plane.shape for plane in picture.planes) == picture.format.plane_shapes, name
    # swscale cannot read these, and no decoder but that of raw video gives them.
    unreadable = r"(bgr|rgb)4|(gbrap32|gray32|rgb96|rgba128|xyzp12)[bl]e|(v30x|x2bgr10|x2rgb10|xv30|y21\d)be"
    assert all(re.fullmatch(unreadable, name) for name in refused), refused


def test_packed_floats_are_rounded_to_sixteen_bits(tmp_path, samples):
    np.array([[0.5, 1.001, -0.001, 0.3]] * 4, "<f4").tofile(tmp_path / "floats.raw")
    green, blue, red = samples(tmp_path / "floats.raw", size="2x2", pix_fmt="rgbaf32le")[::4]
    assert (red, green, blue) == (32768, 65535, 0)


@pytest.mark.parametrize("value", [4.0, -0.5, np.nan])
@pytest.mark.parametrize("pix_fmt", ["rgbaf32le", "gbrpf32be", "gbrpf16le", "grayf32le"])
def test_floats_that_would_be_clipped_are_refused_in_any_frame(tmp_path, samples, pix_fmt, value):
    kind = {"32le": "<f4", "32be": ">f4", "16le": "<f2"}[pix_fmt[-4:]]
    frames = np.full((2, 64 * len(av.VideoFormat(pix_fmt).components)), 0.5, kind)
    frames[1, -2] = value
    frames.tofile(tmp_path / "floats.raw")
    with pytest.raises(GpuqaError, match=r"floats\.raw: has floating-point samples .*only 0 to 1"):
        samples(tmp_path / "floats.raw", size="8x8", pix_fmt=pix_fmt)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("palette.gif", ""),
        ("mono.pbm", ""),
        ("float.exr", ""),
        ("bottom_up.bmp", ""),
        ("565.nut", "-c rawvideo -pix_fmt rgb565"),
    ],
)
def test_rare_formats_look_as_they_do_to_ffmpeg(encode, moving_clip, psnr, name, arguments):
    rare = encode(moving_clip, name, f"-frames:v 1 {arguments}")
    as_ffmpeg_sees_it = encode(rare, "seen.y4m", "-frames:v 1 -pix_fmt yuv444p")
    assert psnr(as_ffmpeg_sees_it, rare).summary["psnr_y"]["min"] > 40


@pytest.mark.parametrize(
    ("degrees", "flip"), list(itertools.product([0, 90, 180, 270], ["", "-display_hflip"]))
)
def test_every_rotation_and_flip_is_applied_as_ffmpeg_does(encode, moving_clip, identical, degrees, flip):
    stored = encode(moving_clip, "stored.mp4", "-frames:v 2 -qp 0")
    tagged = encode(stored, "tagged.mp4", "-c copy", before=f"-display_rotation {degrees} {flip}")
    result = identical(encode(tagged, "shown.y4m"), tagged)
    assert ("rotated" in result.note_codes) == bool(degrees or flip)


def test_rotating_422_keeps_luma_exact(encode, moving_clip, psnr):
    stored = encode(moving_clip, "stored.mp4", "-frames:v 2 -qp 0 -pix_fmt yuv422p")
    tagged = encode(stored, "tagged.mp4", "-c copy", before="-display_rotation 90")
    result = psnr(encode(tagged, "shown.y4m", "-pix_fmt yuv422p"), tagged)
    assert result.summary["psnr_y"]["min"] == 100
    assert result.summary["psnr_u"]["min"] > 35


def test_an_oblique_rotation_is_noted_and_left(encode, moving_clip, identical):
    stored = encode(moving_clip, "stored.mp4", "-frames:v 2 -qp 0")
    tagged = encode(stored, "tagged.mp4", "-c copy", before="-display_rotation 30")
    assert identical(stored, tagged).note_codes[0] == "not_rotated"
