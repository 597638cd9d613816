"""The format in which two different videos meet."""

import numpy as np
import pytest

from gpuqa import GpuqaError
from tests.refusals import refused


def has_note(result, words):
    return any(words in note for note in result.notes)


def test_anamorphic_video_is_scaled_to_the_reference(encode, moving_clip, psnr):
    squeezed = encode(moving_clip, "squeezed.mp4", "-vf scale=72:64 -qp 0")
    stretched_by_ffmpeg = encode(squeezed, "stretched.y4m", "-vf scale=96:64:flags=bicubic")
    result = psnr(moving_clip, squeezed)
    assert has_note(result, "scaled from 72x64")
    expected = psnr(moving_clip, stretched_by_ffmpeg).per_frame["psnr_y"]
    np.testing.assert_allclose(result.per_frame["psnr_y"], expected, atol=0.02)


def test_a_pixel_aspect_tag_alone_scales_nothing(encode, moving_clip, identical):
    tagged = encode(moving_clip, "tagged.mp4", "-vf setsar=4/3 -qp 0")
    assert has_note(identical(moving_clip, tagged), "pixel aspect ratio is 4:3")


def test_padding_to_whole_macroblocks_is_not_taken_for_scaling(encode, identical, psnr):
    ref = encode("testsrc2=size=1920x1080", "ref.y4m", "-frames:v 1 -pix_fmt yuv420p", before="-f lavfi")
    padded = encode(ref, "padded.y4m", "-vf pad=1920:1088")
    assert has_note(identical(ref, padded), "cropped to 1920:1080:0:0")
    identical(ref, padded, crop_dist="1920:1080:0:0")
    assert has_note(psnr(ref, padded, stretch=True), "scaled from 1920x1088")
    assert has_note(psnr(ref, encode(ref, "480p.y4m", "-vf scale=854:480,setsar=1")), "scaled from 854x480")


@pytest.mark.parametrize(
    ("crop", "cause"), [("96:64:2:0", "does not fit"), ("90:60:1:0", "splits chroma"), ("96x64", "W:H:X:Y")]
)
def test_bad_crops(moving_clip, psnr, crop, cause):
    with pytest.raises(GpuqaError, match=cause):
        psnr(moving_clip, moving_clip, crop_ref=crop)


def test_interlaced_against_progressive_is_noted(encode, moving_clip, identical):
    interlaced = encode(moving_clip, "interlaced.mkv", "-vf setfield=tff -c ffv1")
    assert "field_flags_differ" in identical(moving_clip, interlaced).note_codes


@pytest.mark.parametrize("matrix", ["ycgco", "bt2020c", "ictcp"])
def test_rgb_is_never_converted_by_another_matrix_than_the_tagged(encode, moving_clip, psnr, matrix):
    rgb = encode(moving_clip, "rgb.png", "-frames:v 1")
    yuv = encode(moving_clip, "yuv.mp4", f"-frames:v 1 -qp 0 -vf setparams=colorspace={matrix}")
    with refused("other_matrix", "yuv.mp4: .*--matrix", matrix=matrix):
        psnr(rgb, yuv)
    assert psnr(rgb, yuv, matrix="bt601").summary["psnr_y"]["min"] > 25


def test_resampling_chroma_leaves_luma_alone(encode, moving_clip, psnr):
    result = psnr(moving_clip, encode(moving_clip, "444.y4m", "-pix_fmt yuv444p"))
    assert result.summary["psnr_y"]["min"] == 100
    assert result.summary["psnr_u"]["min"] > 30
    assert has_note(result, "from 4:4:4 to the reference's 4:2:0")


@pytest.mark.parametrize("rgb_is_reference", [False, True])
def test_rgb_takes_the_matrix_of_the_other_side(encode, moving_clip, psnr, rgb_is_reference):
    rgb = encode(moving_clip, "rgb.mkv", "-c ffv1 -pix_fmt bgr0")
    yuv = encode(rgb, "709.mkv", "-vf scale=out_color_matrix=bt709 -c ffv1 -pix_fmt yuv420p")
    inputs = (rgb, yuv) if rgb_is_reference else (yuv, rgb)
    result = psnr(*inputs)
    assert result.summary["psnr_y"]["min"] > 55
    assert has_note(result, "bt709 matrix")
    assert psnr(*inputs, matrix="bt601").summary["psnr_y"]["max"] < 35


def test_raw_video_that_lost_its_full_range_tag_is_not_converted(encode, moving_clip, identical):
    full = encode(moving_clip, "full.mp4", "-vf scale=out_range=pc -color_range pc -qp 0")
    raw = encode(full, "full_96x64.yuv")
    for inputs in ((full, raw), (raw, full)):
        assert "range_found" in identical(*inputs).note_codes


def test_full_range_depths_meet_as_in_ffmpeg(encode, moving_clip, identical):
    full = encode(moving_clip, "full.mkv", "-vf scale=out_range=pc -color_range pc -c ffv1")
    identical(full, encode(full, "deep.mkv", "-pix_fmt yuv420p10le -color_range pc -c ffv1"))


def test_the_deeper_input_is_never_rounded_down(tmp_path, psnr):
    np.full(96, 100, "u1").tofile(tmp_path / "a_08x08.yuv")
    np.full(96, 401, "<u2").tofile(tmp_path / "b_08x08_10bit.yuv")
    assert psnr(tmp_path / "a_08x08.yuv", tmp_path / "b_08x08_10bit.yuv").summary["mse_y"]["mean"] == 1
