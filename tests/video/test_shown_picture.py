"""The picture that a player shows: crops in streams and containers, HEIF, padding and black bars."""

import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given, strategies as st

import gpuqa
from gpuqa import GpuqaError
from gpuqa.video import open_video
from tests.refusals import refused


@pytest.fixture(scope="module")
def clip(encode):
    source = "mandelbrot=size=320x192,scroll=h=0.01,noise=alls=8:allf=t"
    return encode(source, "clip.y4m", "-frames:v 4 -pix_fmt yuv420p", before="-f lavfi")


@pytest.mark.parametrize(("codec", "name"), [("libx264 -qp 0", "h264"), ("libx265", "hevc")])
@pytest.mark.parametrize("crop", ["crop_left=32", "crop_left=6:crop_top=2:crop_right=10:crop_bottom=4"])
def test_a_crop_in_the_stream(encode, clip, identical, codec, name, crop):
    whole = encode(clip, "whole.mp4", f"-c:v {codec}")
    sides = dict.fromkeys(("left", "top", "right", "bottom"), 0)
    sides |= {side[5:]: int(value) for side, value in (each.split("=") for each in crop.split(":"))}
    area = "crop=iw-{left}-{right}:ih-{top}-{bottom}:{left}:{top}".format(**sides)
    shown = encode(whole, "shown.y4m", f"-vf {area}")
    assert (
        identical(shown, encode(whole, "cropped.mp4", f"-c copy -bsf:v {name}_metadata={crop}")).notes == []
    )


def with_aperture(path, entry, *fractions):
    data = bytearray(path.read_bytes())
    at = data.rindex(b"moov")
    for name in (*b"moov trak mdia minf stbl stsd".split(), entry):
        at = data.index(name, at)
        (size,) = struct.unpack_from(">I", data, at - 4)
        struct.pack_into(">I", data, at - 4, size + 40)
    data[at - 4 + size : at - 4 + size] = struct.pack(">I4s8i", 40, b"clap", *fractions)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(("codec", "entry"), [("libx264 -qp 0", b"avc1"), ("png", b"png ")])
@pytest.mark.parametrize("fractions", [(304, 1, 178, 1, 0, 1, 0, 1), (901, 3, 181, 1, -7, 2, 3, 1)])
def test_a_crop_in_the_container_is_ffmpeg_s(encode, clip, identical, codec, entry, fractions):
    movie = with_aperture(encode(clip, "a.mov", f"-c:v {codec}"), entry, *fractions)
    turned = encode(movie, "turned.mov", "-c copy", before="-display_rotation 90")
    for path in (movie, encode(movie, "a.mkv", "-c copy"), turned):
        result = identical(path, encode(path, "shown.mkv", "-c ffv1"))
        assert result.note_codes[0] == "aperture"
        assert "padding_cropped" not in result.note_codes


def test_a_crop_that_only_repeats_the_container_s_is_made_once(encode, clip, identical):
    movie = with_aperture(encode(clip, "a.mov", "-qp 0"), b"avc1", 304, 1, 176, 1, 0, 1, 0, 1)
    identical(movie, encode(movie, "shown.y4m"), crop_ref="304:176:8:8")


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        ("", "null"),
        ("--crop 2,4,300,180", "crop=300:180:2:4"),
        ("--grid 2x2", "null"),
        ("--grid 2x3 --irot 1", "transpose=cclock"),
        ("--crop 20,0,200,180 --irot 3 --imir 1", "crop=200:180:20:0,transpose=clock,hflip"),
        ("--irot 2 --imir 0", "hflip"),
    ],
)
def test_avif_stills(encode, program, clip, identical, tmp_path, arguments, shown):
    still, path = encode(clip, "still.y4m", "-frames:v 1"), tmp_path / "still.avif"
    command = [program("avifenc"), "-s", "9", "--min", "0", "--max", "0", *arguments.split(), still, path]
    subprocess.run(command, check=True, capture_output=True)
    result = identical(encode(still, "shown.y4m", f"-vf {shown}"), path)
    assert "padding_cropped" not in result.note_codes
    path.write_bytes(path.read_bytes()[:-500])
    with refused("damaged", r"still\.avif"):
        open_video(path)


@pytest.mark.parametrize("damage", ["no size", "zero size", "no properties"])
def test_tiles_that_ffmpeg_would_lay_out_for_ever_are_refused(encode, program, clip, tmp_path, damage):
    still, path = encode(clip, "still.y4m", "-frames:v 1"), tmp_path / "tiles.avif"
    subprocess.run(
        [program("avifenc"), "-s", "10", "--grid", "2x2", still, path], check=True, capture_output=True
    )
    data, size = path.read_bytes(), struct.pack(">4s4x2I", b"ispe", 160, 96)
    old, new = {
        "no size": (size, b"free" + size[4:]),
        "zero size": (size, b"ispe" + bytes(12)),
        "no properties": (b"ipco", b"free"),
    }[damage]
    assert old in data
    path.write_bytes(data.replace(old, new))
    with pytest.raises(GpuqaError, match=r"tiles\.avif: its HEIF header is damaged"):
        open_video(path)


@pytest.mark.parametrize("name", ["tiles_hang.avif", "tiles_traceback.avif"])
def test_other_damaged_headers(shared, name):
    with pytest.raises(GpuqaError, match="HEIF header is damaged"):
        open_video(shared / "inputs" / name)


def test_the_bitrates_of_stills_are_as_their_sizes(encode, clip, psnr):
    png = encode(clip, "still.png", "-frames:v 1")
    for name, arguments in (("a.avif", "-cpu-used 8"), ("a.webp", ""), ("a.jpg", "")):
        bits = 8 * (path := encode(png, name, arguments)).stat().st_size
        result = psnr(png, path)
        assert (result.bitrate_kbps, result.bits_per_pixel) == pytest.approx((bits / 40, bits / 320 / 192))
    assert psnr(clip, clip).bits_per_pixel is None


def test_animated_webp_is_unsupported_or_read_but_never_damaged(encode, clip, psnr):
    try:
        assert psnr(clip, encode(clip, "a.webp", "-c:v libwebp_anim"), frames=4).frames == 4
    except GpuqaError as error:
        assert "animated WebP is not supported" in str(error)


@given(sides=st.tuples(*[st.sampled_from([0, 0, 2, 6, 8])] * 4), swapped=st.booleans())
def test_padding_and_trimming_on_any_side_are_found(encode, clip, sides, swapped):
    left, top, right, bottom = sides
    other = encode(
        clip, "other.y4m", f"-vf pad=iw+{left + right}:ih:{left}:0,crop=iw:ih-{top + bottom}:0:{top}"
    )
    (result,) = gpuqa.compare(*((other, clip) if swapped else (clip, other)), "psnr").results
    assert result.summary["psnr_yuv"]["min"] == 100
    assert bool(result.notes) == any(sides)


@pytest.mark.parametrize("crf", [10, 35])
@pytest.mark.parametrize(
    ("change", "words"),
    [("scale=320:194", "scaled"), ("scale=336:186,setsar=1", "scaled"), ("pad=320:194", "cropped")],
)
def test_the_content_tells_scaling_from_padding_after_a_black_opening(encode, clip, psnr, change, words, crf):
    late = encode(clip, "late.y4m", "-vf tpad=start=5")
    notes = psnr(late, encode(late, "other.mp4", f"-vf {change} -crf {crf}")).notes
    (*_, note) = (note for note in notes if note.code != "capped_frames")
    assert words in note


@pytest.fixture(scope="module")
def letterboxed(encode, clip):
    """Its first frames are dark at the top, which is no bar."""
    return encode(clip, "boxed.y4m", "-vf drawbox=0:0:320:40:black:fill:enable='lt(n,2)',pad=336:264:8:36")


def test_black_bars_are_left_out_on_request(encode, letterboxed, psnr, identical):
    lossy, area = encode(letterboxed, "lossy.mp4", "-crf 30"), "320:192:8:36"
    expected = psnr(*(encode(each, "inner.y4m", f"-vf crop={area}") for each in (letterboxed, lossy)))
    for crop in ("auto", area):
        assert psnr(letterboxed, lossy, crop=crop).summary == expected.summary
    inner = encode(letterboxed, "inner.y4m", f"-vf crop={area}")
    assert f"only {area}" in identical(letterboxed, inner, crop="auto").notes[0]
    identical(inner, letterboxed, crop="auto")
    identical(letterboxed, encode(inner, "tighter.y4m", "-vf crop=320:188:0:2"), crop="auto")


def test_bars_are_cut_from_a_scaled_encode_at_the_same_place(encode, letterboxed, psnr):
    small = encode(letterboxed, "small.y4m", "-vf scale=190:150")
    back = encode(small, "back.y4m", "-vf scale=336:264:flags=bicubic+accurate_rnd+bitexact")
    scores = (psnr(letterboxed, each, crop="auto").per_frame["psnr_y"] for each in (small, back))
    np.testing.assert_allclose(*scores, atol=0.01)
