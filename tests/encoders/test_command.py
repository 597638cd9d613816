import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import CommandDecoder, CommandEncoder, EncodeSettings, OptionError


def python(code, *arguments):
    return [sys.executable, "-S", "-c", code, *arguments]


@pytest.fixture
def x264(program):
    return [
        program("x264"),
        "--threads=1",
        "--cpu-independent",
        "--bitrate",
        "{bitrate}",
        "-o",
        "{output}",
        "{input}",
    ]


def test_x264_gives_what_it_gives_by_hand(x264, stream_of, raw_clip, tmp_path):
    ours = stream_of(CommandEncoder([*x264, "--me", "{me}"], suffix=".264"), 150, options={"me": "umh"})
    by_hand = [*x264[1:3], "--bitrate", "150", "--me", "umh", "-o", tmp_path / "x.264", raw_clip.path]
    subprocess.run([x264[0], *by_hand], check=True, capture_output=True)
    assert ours.read_bytes() == (tmp_path / "x.264").read_bytes()


def test_x264_in_two_passes(x264, stream_of):
    encoder = CommandEncoder([*x264, "--pass", "{pass}", "--stats", "{stats}"], suffix=".264")
    stream = stream_of(encoder, 200, passes=2).read_bytes()
    assert b"rc=2pass" in stream
    assert len(stream) * 8 / 1000 == pytest.approx(200, rel=0.15)


def test_xvid_through_ffmpeg(ffmpeg_path, stream_of, pictures, raw_clip):
    command = [ffmpeg_path, "-i", "{input}", "-c:v", "libxvid", "-b:v", "{bitrate_bps}", "{output}"]
    stream = stream_of(CommandEncoder(command, suffix=".avi"), 300)
    assert b"XviD" in stream.read_bytes()
    assert len(pictures(stream)) == len(pictures(raw_clip.path))


def test_standard_input_and_output_stand_in(x264, stream_of):
    piped = [*x264[:5], "--demuxer", "y4m", "--frames", "{frames}", "-o", "-", "-"]
    streams = [stream_of(CommandEncoder(each, suffix=".264"), 150).read_bytes() for each in (piped, x264)]
    assert streams[0] == streams[1]


def test_values_stay_single_arguments_and_are_not_expanded_again(stream_of):
    code = "import json, sys; print(json.dumps(sys.argv[1:]))"
    encoder = CommandEncoder(python(code, "{text}", "{width}x{height}@{fps}", "{{bitrate}}={bitrate}"))
    stream = stream_of(encoder, 62.5, options={"text": "a b; $(c) {{width}}"})
    assert json.loads(stream.read_text()) == ["a b; $(c) {width}", "176x144@30", "{bitrate}=62.5"]


@pytest.mark.parametrize(
    ("arguments", "settings", "said"),
    [
        (["{bitrate}"], EncodeSettings(100, options={"me": "hex"}), "does not use the option 'me'"),
        (["{bitrate}", "{width}"], EncodeSettings(100, options={"width": "4"}), "itself fills in"),
        (["{bitrate}", "{inptu}"], EncodeSettings(100), "did you mean 'input'"),
        (["{input}"], EncodeSettings(100), "same at every rate"),
        (["{bitrate}"], EncodeSettings(quality=20), "unknown placeholder 'bitrate'"),
        (["{bitrate}"], EncodeSettings(100, passes=2), "go together"),
    ],
)
def test_a_template_that_would_ignore_a_setting_is_refused(arguments, settings, said, raw_clip):
    with pytest.raises(OptionError, match=said):
        CommandEncoder(python("", *arguments)).check(raw_clip.format, raw_clip.fps, settings)


@pytest.mark.parametrize("flags", [["-x264-params", "mee=hex"], ["-cpu-used", "3"]])
def test_an_option_that_ffmpeg_only_warns_of_is_an_error(flags, ffmpeg_path, stream_of):
    command = [ffmpeg_path, "-i", "{input}", "-c:v", "libx264", "-b:v", "{bitrate}k", *flags, "{output}"]
    with pytest.raises(OptionError, match="ignored an option"):
        stream_of(CommandEncoder(command), 100)


def test_x264_s_warning_counts_only_for_an_option_that_it_was_given(x264, stream_of):
    stream_of(CommandEncoder([*x264, "--tff"]), 100)
    for flags in (["--tff", "--weightp=2"], ["--vbv-maxrate", "300"]):
        with pytest.raises(OptionError, match="ignored an option"):
            stream_of(CommandEncoder([*x264, *flags]), 100)


def test_a_quality_that_ffmpeg_would_round_is_refused(ffmpeg_path, raw_clip):
    def check(name):
        command = [ffmpeg_path, "-i", "{input}", "-c:v", name, "-crf", "{quality}", "{output}"]
        CommandEncoder(command).check(raw_clip.format, raw_clip.fps, EncodeSettings(quality=30.5))

    check("libx264")
    with pytest.raises(OptionError, match="would round"):
        check("libvpx-vp9")


def test_an_odd_size_is_given_as_the_cause(ffmpeg_path, stream_of):
    command = [
        ffmpeg_path,
        "-i",
        "{input}",
        "-s",
        "65x65",
        "-c:v",
        "libx264",
        "-b:v",
        "{bitrate}k",
        "{output}",
    ]
    with pytest.raises(GpuqaError, match="width not divisible by 2"):
        stream_of(CommandEncoder(command), 100)


def test_a_script_finds_its_module_and_a_configuration_its_includes(tmp_path, stream_of):
    (tmp_path / "cfg").mkdir()
    files = {
        "wrap.py": "import helper",
        "helper.py": "import pathlib, sys\nmain = pathlib.Path(sys.argv[1])\n"
        "other = main.parent / main.read_text().split()[1]\n"
        "print(other.read_text()); main.write_text(''); other.write_text('')",
        "cfg/main.cfg": "include ../common.cfg",
        "common.cfg": "qp 3",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    encoder = CommandEncoder([sys.executable, "-S", "wrap.py", "cfg/main.cfg", "{bitrate}"], folder=tmp_path)
    assert stream_of(encoder, 100).read_text() == "qp 3\n"
    assert {name: (tmp_path / name).read_text() for name in files} == files


def test_only_a_path_in_full_reaches_the_user_s_file(tmp_path, stream_of, raw_clip):
    mine = tmp_path / "rec.yuv"
    mine.write_text("precious")
    code = "s=__import__('sys'); open(s.argv[1].split('=')[-1], 'w').write('lost'); print(1)"
    for name in ("rec.yuv", "--out=./rec.yuv", f"../{tmp_path.name}/rec.yuv"):
        command = python(code, name, "{bitrate}")
        encoder = CommandEncoder(command, version_command=command[:-1], folder=tmp_path)
        encoder.version()
        job = stream_of(encoder, 100).parent
    CommandDecoder(python(code, "{input}")).decode(mine, job, raw_clip, EncodeSettings(100))
    assert mine.read_text() == "precious"
    stream_of(CommandEncoder(python(code, str(mine), "{bitrate}")), 100)
    assert mine.read_text() == "lost"


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("raise SystemExit('error: no licence')", "exited with status 1: error: no licence"),
        ("import os; os.kill(os.getpid(), 9)", "was ended by SIGKILL"),
        ("pass", "wrote nothing"),
    ],
)
def test_a_failure_gives_its_cause(code, said, stream_of):
    with pytest.raises(GpuqaError, match=said):
        stream_of(CommandEncoder(python(code, "{bitrate}", "{output}")), 100)


def test_the_time_limit_ends_the_program_and_its_children(stream_of, tmp_path):
    code = "import os, sys, time\nos.fork() or open(sys.argv[1], 'w').write(str(os.getpid()))\ntime.sleep(60)"
    with pytest.raises(GpuqaError, match="timed out"):
        stream_of(
            CommandEncoder(python(code, str(tmp_path / "pid"), "{bitrate}")), 100, time_limit_seconds=1.5
        )
    status = Path(f"/proc/{(tmp_path / 'pid').read_text()}/status")
    time.sleep(0.3)
    assert not status.exists() or "zombie" in status.read_text()


def test_the_version_follows_the_files_that_the_command_names(tmp_path, stream_of):
    folder = tmp_path / "{odd} folder"
    folder.mkdir()

    def encoder_printing(text):
        (folder / "wrap.py").write_text(f"print({text!r})")
        encoder = CommandEncoder([sys.executable, "-S", "wrap.py", "{bitrate}"], folder=folder)
        return encoder.version(), stream_of(encoder, 100).read_text()

    first, second, again = map(encoder_printing, "aba")
    assert (first[1], second[1]) == ("a\n", "b\n")
    assert first[0] == again[0] != second[0]


def test_the_version_command_is_quoted(x264):
    assert CommandEncoder(x264, version_command=[x264[0], "--version"]).version().startswith("x264 0.")


def test_a_missing_program_is_named():
    with pytest.raises(GpuqaError, match="no-such-encoder: no such program"):
        CommandEncoder(["no-such-encoder", "{input}"])


def test_an_external_decoder(x264, ffmpeg_path, stream_of, raw_clip, pictures):
    stream = stream_of(CommandEncoder(x264), 150)
    decoder = CommandDecoder(
        [ffmpeg_path, "-i", "{input}", "-pix_fmt", "{pix_fmt}", "{output}"], suffix=".yuv"
    )
    assert decoder.decode(stream, stream.parent, raw_clip, EncodeSettings(150)).read_bytes() == pictures(
        stream
    )
