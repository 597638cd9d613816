"""The conversions against swscale, and against their formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, example, given, settings, strategies as st

from gpuqa.video import FrameBatch, VideoFormat
from gpuqa.video.colour import Colour
from gpuqa.video.conversion.av_frames import BICUBIC, MATRICES, color_range, plane_views, to_av_frame
from gpuqa.video.conversion.converter import Conversion, Converter
from gpuqa.video.pairing.sampling import Sampler
from gpuqa.video.pairing.thumbnails import thumbnail
from gpuqa.video.parsing import Rectangle
from gpuqa.video.picture import Picture

RGB = Colour(rgb=True)
SIDES = st.one_of(st.integers(1, 12), st.integers(1, 400))
DEPTHS = st.sampled_from([8, 9, 10, 12, 14, 16])


def noise(video, colour=Colour(), only_extremes=False):  # noqa: B008
    draw, step = np.random.default_rng(video.width).integers, video.peak if only_extremes else 1
    planes = (draw(0, video.peak // step + 1, shape) * step for shape in video.plane_shapes)
    return Picture(tuple(plane.astype(video.dtype) for plane in planes), video, colour)


def by_swscale(plane, video, width, height):
    before = Picture((plane,), replace(video, width=plane.shape[1], height=plane.shape[0]))
    frame = to_av_frame(before).reformat(width, height, interpolation=BICUBIC, threads=1)
    return plane_views(frame, replace(video, width=width, height=height))[0]


@settings(max_examples=300)
@example((1280, 720), (1920, 1080), 8, False)
@example((426, 240), (1280, 720), 8, False)
@example((3840, 2160), (1920, 1080), 10, False)
@example((1920, 1080), (48, 27), 16, True)
@given(st.tuples(SIDES, SIDES), st.tuples(SIDES, SIDES), DEPTHS, st.booleans())
def test_scaling_gives_swscale_s_bytes(size, new_size, bits, only_extremes):
    assume(max(np.divide(size, new_size)) <= 40)  # Past that, swscale goes by way of a smaller 8-bit picture.
    video = VideoFormat(*size, "grey", bits)
    picture = noise(video, only_extremes=only_extremes)
    (found,) = Converter(Conversion(VideoFormat(*new_size, "grey", bits), "bt601"))(picture).planes
    np.testing.assert_array_equal(found, by_swscale(picture.planes[0], video, *new_size), strict=True)


@given(st.integers(2, 90), st.integers(2, 90), DEPTHS)
def test_each_field_is_scaled_as_swscale_scales_it_alone(height, new_height, bits):
    video = VideoFormat(30, height, "grey", bits)
    picture = noise(video)
    target = replace(video, width=44, height=new_height)
    (found,) = Converter(Conversion(target, "bt601", by_field=True))(picture).planes
    for first in (0, 1):
        expected = by_swscale(picture.planes[0][first::2], video, 44, len(found[first::2]))
        np.testing.assert_array_equal(found[first::2], expected)


@settings(max_examples=150)
@given(
    st.tuples(st.integers(1, 70), st.integers(1, 70)),
    st.sampled_from([(8, 8), (8, 10), (8, 16), (10, 10), (12, 12), (14, 16), (16, 16)]),
    st.sampled_from(["420", "422", "444", "411", "410", "440"]),
    st.booleans(),
    st.sampled_from(list(MATRICES)),
)
def test_rgb_becomes_the_yuv_that_swscale_makes(size, depths, chroma, full_range, matrix):
    assume(depths[1] == 8 or chroma in ("420", "422", "444"))
    picture = noise(VideoFormat(*size, "444", depths[0], full_range=True), RGB)
    target = VideoFormat(*size, chroma, depths[1], full_range)
    tags = {"dst_colorspace": MATRICES[matrix], "dst_color_range": color_range(full_range)}
    frame = to_av_frame(picture).reformat(format=target.pix_fmt, interpolation=BICUBIC, threads=1, **tags)
    found = Converter(Conversion(target, matrix))(picture)
    for plane, expected in zip(found.planes, plane_views(frame, target), strict=True):
        np.testing.assert_array_equal(plane, expected, strict=True)


@pytest.mark.parametrize(
    ("bits", "new_bits"), [(8, 8), (8, 10), (10, 8), (10, 10), (8, 16), (16, 16), (16, 9)]
)
@pytest.mark.parametrize("to_full", [False, True])
def test_every_level_goes_to_the_nearest_in_the_other_range(bits, new_bits, to_full):
    """The ranges are those of ITU-T H.273."""
    video = VideoFormat(256, 1 << bits - 8, "444", bits, full_range=not to_full)
    levels = np.arange(video.peak + 1, dtype=video.dtype).reshape(-1, 256)
    target = replace(video, bits=new_bits, full_range=to_full)
    found = Converter(Conversion(target, "bt601"))(Picture((levels,) * 3, video))

    def scale(side, at):
        step = 1 << side.bits - 8
        return (128 * step if at else 16 * step * (not side.full_range)), (
            side.peak if side.full_range else (224 if at else 219) * step
        )

    for at in (0, 1):
        (zero, span), (new_zero, new_span) = scale(video, at), scale(target, at)
        doubled = 2 * (levels.astype(int) - zero) * new_span + (2 * new_zero + 1) * span
        np.testing.assert_array_equal(found.planes[at], (doubled // (2 * span)).clip(0, target.peak))


@pytest.mark.parametrize(("full_range", "expected"), [(False, [0, 512, 1020]), (True, [0, 514, 1023])])
def test_more_depth_keeps_white_white(full_range, expected):
    video = VideoFormat(3, 1, "grey", full_range=full_range)
    found = Converter(Conversion(replace(video, bits=10), "bt601"))(
        Picture((np.array([[0, 128, 255]], "u1"),), video)
    )
    assert found.planes[0].tolist() == [expected]


@pytest.mark.parametrize("bits", [8, 10, 16])
@pytest.mark.parametrize("full_range", [False, True])
def test_yuv_becomes_the_rgb_of_colour_science(bits, full_range):
    colour = pytest.importorskip("colour")
    picture = noise(VideoFormat(40, 30, "444", bits, full_range))
    green, blue, red = Converter(Conversion(picture.format, "bt709", rgb=True))(picture).planes
    yuv = np.stack(picture.planes, -1).astype(float)
    how = {"in_bits": bits, "in_legal": not full_range, "in_int": True}
    expected = (
        colour.YCbCr_to_RGB(yuv, colour.WEIGHTS_YCBCR["ITU-R BT.709"], **how).clip(0, 1) * picture.format.peak
    )
    assert (
        np.abs(np.stack([red, green, blue], -1) - expected).max() < 0.52 + full_range
    )  # Its middle is half a level off.


def test_only_the_wanted_planes_are_made():
    video = VideoFormat(32, 24)
    batch = FrameBatch(tuple(plane[None] for plane in noise(video).planes), video)
    found = Converter(Conversion(VideoFormat(64, 48), "bt601")).batch(batch, wanted={0})
    assert [(plane.shape, any(plane.strides)) for plane in found.planes] == [
        ((1, 48, 64), True),
        ((1, 24, 32), False),
        ((1, 24, 32), False),
    ]


@pytest.mark.parametrize(
    ("video", "colour", "changes"),
    [
        (VideoFormat(160, 90), Colour(), {}),
        (VideoFormat(640, 360, full_range=True), Colour(), {"window": Rectangle(200, 100, 20, 40)}),
        (VideoFormat(240, 120, bits=10), Colour(), {"by_field": True, "crop": Rectangle(200, 100, 8, 4)}),
        (VideoFormat(320, 180, "444", full_range=True), RGB, {}),
    ],
)
def test_a_thumbnail_is_that_of_the_converted_picture(video, colour, changes):
    picture, conversion = noise(video, colour), Conversion(VideoFormat(320, 180, bits=10), "bt709", **changes)
    expected = thumbnail(Converter(conversion)(picture).planes[0], fields=True)
    found = Sampler(conversion)(picture, fields=True)
    assert found.dtype == expected.dtype
    assert (
        np.quantile(np.abs(found.astype(int) - expected), 0.98) <= 1
    )  # The scaler clips between its passes.
