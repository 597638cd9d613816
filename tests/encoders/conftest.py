from fractions import Fraction

import av
import pytest

from gpuqa.encoders import EncodeSettings, RawClip
from gpuqa.video import VideoFormat


@pytest.fixture(scope="session")
def raw_clip(ffmpeg, clips, tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "clip.y4m"
    ffmpeg("-r", 30, "-i", clips / "carphone_pristine.mp4", "-frames:v", 30, "-vf", "setsar=0", path)
    return RawClip(path, VideoFormat(176, 144), Fraction(30), 30)


@pytest.fixture(scope="session")
def packets():
    def read(path):
        with av.open(str(path)) as container:
            return [bytes(packet) for packet in container.demux(video=0) if packet.size]

    return read


@pytest.fixture(scope="session")
def pictures(ffmpeg):
    """What FFmpeg decodes from a file."""
    return lambda path: ffmpeg("-i", path, "-fps_mode", "passthrough", "-f", "rawvideo", "-")


@pytest.fixture
def stream_of(raw_clip, tmp_path_factory):
    """Check and encode as a run does, and give the stream's path."""

    def call(encoder, *arguments, clip=raw_clip, **keywords):
        settings = EncodeSettings(*arguments, **keywords)
        output = tmp_path_factory.mktemp("job") / f"stream{encoder.suffix}"
        encoder.check(clip.format, clip.fps, settings)
        encoder.encode(clip, output, settings)
        return output

    return call
