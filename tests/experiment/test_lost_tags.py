"""Y4M holds no colour tags. A program that guessed the matrix wrongly fails, and every other is scored."""

import pytest

RGB = "-c:v libx264rgb -preset ultrafast -qp {quality}"
YUV = "-c:v libx264 -preset ultrafast -qp {quality}"


@pytest.fixture
def scored(clips, encode, run, ffmpeg_path):
    def call(matrix, before, after, qualities=(0, 30, 51), change="null"):
        filters = f"scale=176:144,{change},format=yuv444p,setparams=colorspace={matrix}"
        source = encode(clips / "mobile_cif.264", "a.mkv", f"-frames:v 4 -vf {filters} -c:v ffv1")
        command = [ffmpeg_path, *before.split(), "-i", "{input}", *after.split(), "{output}"]
        keys = {"metrics": ["psnr"], "qualities": [*qualities], "sequences": [{"path": source}]}
        return run(keys | {"codecs": {"x": {"command": command}}})[1]

    return call


@pytest.mark.parametrize(
    ("matrix", "before", "after"),
    [
        ("bt709", "", RGB),
        ("bt2020nc", "", RGB),
        ("bt709", "", f"{YUV} -colorspace {{colorspace}}"),
        ("smpte170m", "-colorspace bt709", RGB),
    ],
)
def test_a_wrong_guess_fails_the_point(scored, matrix, before, after):
    points = scored(matrix, before, after, (0, 30, 45))
    assert all(f"{{colorspace}} = {matrix}" in error for error in points.error)


@pytest.mark.parametrize(
    ("matrix", "before", "after", "change"),
    [
        ("bt709", "-colorspace {colorspace}", RGB, "null"),
        ("bt709", "-colorspace bt709", RGB, "null"),
        ("smpte170m", "", RGB, "null"),
        ("bt709", "", RGB, "hue=s=0"),
        ("bt709", "", YUV, "null"),
        ("bt709", "", YUV, "lutyuv=u=100:v=150"),
    ],
)
def test_a_program_that_kept_the_colours_is_scored_at_any_quality(scored, matrix, before, after, change):
    points = scored(matrix, before, after, change=change)
    assert points.psnr_y.notna().all() and points.psnr_y.max() > 42


@pytest.mark.parametrize("codec", [{"encoder": "libvpx"}, {"encoder": "mjpeg", "options": {"strict": "-1"}}])
def test_a_codec_that_always_says_bt601_scores_as_without_tags(codec, clip, encode, keys, run):
    tagged = encode(clip, "tagged.mkv", "-vf setparams=colorspace=bt709 -c:v ffv1")
    sequences = [{"path": clip}, {"path": tagged}]
    _, points = run(keys | {"bitrates": [500], "sequences": sequences, "codecs": {"x": codec}})
    assert points.psnr_yuv[0] == pytest.approx(points.psnr_yuv[1], abs=0.1)
