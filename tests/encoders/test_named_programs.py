import hashlib
import os
import shutil
import stat

import pytest

from gpuqa.encoders import CommandDecoder, CommandEncoder, EncodeSettings, OptionError
from gpuqa.encoders.file_copies import copy_into

pytestmark = pytest.mark.skipif(not shutil.which("nice"), reason="needs POSIX's tools")


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    def call(name, text="", folder="bin"):
        (path := tmp_path / folder / name).parent.mkdir(exist_ok=True)
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        return path

    return call


@pytest.mark.parametrize("kind", [CommandEncoder, CommandDecoder])
@pytest.mark.parametrize(
    "command",
    [
        ["nice", "mine"],
        ["timeout", "-s", "KILL", "9s", "nice", "-n", "5", "mine", "--fast"],
        ["launch", "--program=mine"],
        ["sh", "-ec", "cat | mine >out"],
        ["env", "-S", "mine --fast"],
    ],
)
def test_every_program_of_a_command_is_in_its_version(kind, command, install):
    install("launch"), install("mine")
    before = kind(command).version()
    assert kind(command).version() == before
    assert install("mine", "rebuilt") in kind(command).files and kind(command).version() != before


def test_the_path_that_env_sets_is_searched(install):
    install("mine")
    other = install("mine", folder="other")
    assert CommandEncoder(["env", f"PATH={other.parent}", "mine"]).files[1:] == (other,)


def test_a_program_that_an_option_names_is_in_the_revision(install):
    install("mine")
    encoder, options = CommandEncoder(["nice", "{program}", "{preset}"]), {"program": "mine", "preset": "p"}
    before = encoder.revision("bitrate", options)
    in_full = install("mine", "rebuilt")
    assert before and encoder.revision("bitrate", options) != before
    assert not encoder.revision("bitrate", options | {"program": str(in_full)})


@pytest.mark.parametrize("words", [["ffmpeg", "-loglevel", "info"], ["mine", "--preset", "veryfast", "-"]])
def test_a_command_of_one_program_keeps_the_version_that_stores_hold(words, install):
    install("info")
    digest = hashlib.sha256(install(words[0]).read_bytes()).hexdigest()
    expected = f"{words[0]} (digest {hashlib.sha256(digest.encode()).hexdigest()[:16]})"
    assert CommandEncoder(words).version() == expected


def test_a_wrapper_of_nothing_is_refused(install, raw_clip):
    def check(*words, **options):
        encoder = CommandEncoder([*words, "{bitrate}"])
        encoder.check(raw_clip.format, raw_clip.fps, EncodeSettings(100, options=options))

    with pytest.raises(OptionError, match="nice is given no program that is installed"):
        check("nice", "timeout", "5", "mine")
    with pytest.raises(OptionError, match="no program"):
        CommandDecoder(["nice", "mine"])
    path = install("mine")
    check("nice", "mine"), check("nice", str(path)), check("nice", "{it}", it="mine")


def test_a_wrapped_ffmpeg_is_asked_whether_it_rounds(ffmpeg_path, raw_clip):
    encoder = CommandEncoder(["nice", str(ffmpeg_path), "-c:v", "libvpx-vp9", "-crf", "{quality}"])
    with pytest.raises(OptionError, match="would round"):
        encoder.check(raw_clip.format, raw_clip.fps, EncodeSettings(quality=30.5))


def test_copies_lie_in_private_folders(install, tmp_path):
    (job := tmp_path / "job").mkdir(0o700)
    copy_into(job, install("secret.cfg"))
    assert {stat.S_IMODE(each.stat().st_mode) for each in job.rglob("*") if each.is_dir()} == {0o700}
