import hashlib
import itertools
import sys
from fractions import Fraction
from types import SimpleNamespace

import av
import pytest

import gpuqa
from gpuqa.modify import MODIFICATIONS


def raw(ffmpeg, path, *filters):
    return ffmpeg("-i", path, *filters, "-fps_mode", "passthrough", "-f", "rawvideo", "-")


def test_decimation_matches_ffmpeg_and_keeps_the_frame_rate(cli, ffmpeg, clips, tmp_path):
    source, output = clips / "carphone_distorted.mp4", tmp_path / "out.y4m"
    outcome = cli("modify", "decimation", source, output, "--level", 2)
    assert (outcome.status, outcome.out) == (0, f"{output}: 40 frames of 176x144 yuv420p at 29.97 frames/s\n")
    assert raw(ffmpeg, output) == raw(ffmpeg, source, "-vf", r"select=not(mod(n\,3))")
    with av.open(str(output)) as written:
        assert written.streams.video[0].average_rate == Fraction(30000, 1001)


def test_noise_frames_of_raw_ten_bit_video_survive_a_compressed_container(cli, ffmpeg, clips, tmp_path):
    source = clips / "sparks_ref_480x270_10bit.yuv"
    assert cli("modify", "noise_frames", source, tmp_path / "out.mkv", "--level", 2).status == 0
    before, after = source.read_bytes(), raw(ffmpeg, tmp_path / "out.mkv")
    size = len(before) // 5
    kept = [
        before[start : start + size] == after[start : start + size] for start in range(0, len(after), size)
    ]
    assert kept == [True, False, True, False, True]


@pytest.mark.parametrize(
    ("analyzer", "digest"),
    [
        ("motion", "425805caea03"),
        ("noise_frames", "39f70aa141c8"),
        ("noise_inserts", "71a566cc0742"),
        ("noise_blocks", "07a4edd5e501"),
    ],
)
def test_output_changes_only_with_the_version(cli, tmp_path, analyzer, digest):
    """Stored experiment results are keyed by the version, so raise it together with a digest."""
    output = source = tmp_path / "motion_65x49_10bit.yuv"
    cli(
        "synth",
        source,
        "--level",
        3,
        "--size",
        "65x49",
        "--frames",
        6,
        "--seed",
        7,
        "--pix-fmt",
        "yuv420p10le",
    )
    if analyzer != "motion":
        cli("modify", analyzer, source, output := tmp_path / "out.yuv", "--level", 2, "--seed", 7)
    assert (MODIFICATIONS.get(analyzer).version, hashlib.sha256(output.read_bytes()).hexdigest()[:12]) == (
        1,
        digest,
    )


def test_x264_stays_below_the_psnr_cap_on_synthetic_motion(cli, ffmpeg, tmp_path):
    source, encoded = tmp_path / "motion.y4m", tmp_path / "encoded.mp4"
    assert cli("synth", source, "--level", 1, "--size", "qcif", "--frames", 10).status == 0
    ffmpeg("-i", source, "-c:v", "libx264", "-qp", 1, encoded)
    result = gpuqa.compare(source, encoded, metrics=["psnr"], backend="torch").results[0]
    assert max(result.summary[f"psnr_{plane}"]["max"] for plane in "yuv") < 90


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["modify", "noise_inserts", "in.y4m", "out.y4m", "--level", 5], "only 4 frames"),
        (["modify", "noise_frames", "in.y4m", "out.y4m", "--level", -1], "from 0 up"),
        (["modify", "decimation", "in.y4m", "in.y4m", "--level", 1], "is also an input"),
        (["modify", "decimation", "absent.y4m", "out.y4m", "--level", 1], "no such file"),
        (["modify", "decimation", "in.y4m", "out.gif", "--level", 1], "no lossless format"),
        (["synth", "out.y4m", "--level", 16], "from 1 to 15"),
        (["synth", "out.y4m", "--level", 1, "--pix-fmt", "rgb24"], "planar format"),
        (["synth", "out.y4m", "--level", 1, "--size", "99999x99999"], "outside the limits"),
        (["synth", "out.y4m", "--level", 1, "--frames", 10**12], "give --frames 1000000 or fewer"),
        (["synth", "-", "--level", 1, "--frames", 10**6, "--size", "7680x4320"], "--frames 22093 or fewer"),
    ],
)
def test_bad_input_gives_one_line_and_leaves_nothing(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    cli("synth", "in.y4m", "--level", 1, "--size", "32x32", "--frames", 4)
    outcome = cli(*arguments)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["in.y4m"]


PLUG_IN = """
from gpuqa.modify import Modification

class Repeat(Modification):
    name, description, default_levels = "repeat", "Show each frame M more times.", (1, 2)

    def apply(self, batches, level, *, seed, frame_count):
        return (batch[at : at + 1] for batch in batches for at in range(len(batch)) for _ in range(level + 1))

REPEAT = Repeat()
"""


def test_another_package_adds_a_modification_by_entry_point(cli, tmp_path, monkeypatch):
    (tmp_path / "repeater.py").write_text(PLUG_IN)
    (info := tmp_path / "repeater-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: repeater\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gpuqa.modifications]\nrepeat = repeater:REPEAT\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(MODIFICATIONS, "_items", dict(MODIFICATIONS._items))
    monkeypatch.setattr(MODIFICATIONS, "_discovered", False)
    cli("synth", tmp_path / "in.y4m", "--level", 1, "--size", "32x32", "--frames", 4)
    outcome = cli("modify", "repeat", tmp_path / "in.y4m", tmp_path / "out.y4m", "--level", 2)
    del sys.modules["repeater"]
    assert "12 frames" in outcome.out


def test_modified_frames_keep_their_tags_field_order_and_times(cli, moving_clip, encode, tmp_path):
    steps = "select='lt(n,10)+gt(n,25)',setparams=colorspace=bt709:color_trc=arib-std-b67:field_mode=bff"
    source = encode(moving_clip, "gap.mkv", f"-vf {steps} -fps_mode passthrough -c:v ffv1")
    assert cli("modify", "noise_frames", source, tmp_path / "noisy.mkv", "--level", 2).status == 0
    with av.open(str(tmp_path / "noisy.mkv")) as container:
        frames, order = list(container.decode(video=0)), container.streams.video[0].codec_context.field_order
    assert (frames[0].colorspace, frames[0].color_trc, order) == (1, 18, 3)
    assert [frame.time for frame in frames] == pytest.approx([n / 25 for n in (*range(10), *range(26, 40))])
    said = cli("modify", "noise_frames", source, tmp_path / "noisy.y4m", "--level", 2).err
    assert "colour tags" in said and "variable frame rate" in said


@pytest.mark.parametrize(
    "command", [["synth", "--size", "32x32", "--frames", 40], ["modify", "noise_inserts", "in.y4m"]]
)
@pytest.mark.parametrize(("suffix", "message"), [("y4m", "are free"), ("mkv", "would fill the disk")])
def test_the_disk_is_not_filled(cli, tmp_path, monkeypatch, command, suffix, message):
    monkeypatch.chdir(tmp_path)
    cli("synth", "in.y4m", "--level", 1, "--size", "32x32", "--frames", 20)
    free = itertools.count(50_000, -10_000)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(total=10**9, free=next(free)))
    outcome = cli(*command, f"out.{suffix}", "--level", 1, "--batch-size", 1)
    assert (outcome.status, message in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["in.y4m"]
