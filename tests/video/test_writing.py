from fractions import Fraction

import numpy as np
import pytest
import torch

from gpuqa import GpuqaError
from gpuqa.video import FrameBatch, VideoFormat, open_video, read_batches, write_video


def noise(video_format, frames=3):
    generator = np.random.default_rng(0)
    arrays = (
        generator.integers(0, video_format.peak + 1, (frames, *shape)) for shape in video_format.plane_shapes
    )
    return FrameBatch(tuple(torch.from_numpy(one.astype(video_format.dtype)) for one in arrays), video_format)


@pytest.mark.parametrize(
    ("name", "video_format"),
    [
        ("a.y4m", VideoFormat(33, 17)),
        ("a.y4m", VideoFormat(34, 17, "422", 10, full_range=True)),
        ("a.y4m", VideoFormat(33, 17, "grey", 16)),
        ("a.mkv", VideoFormat(33, 17, "444", 12)),
        ("a.MKV", VideoFormat(6, 4, full_range=True)),
        ("a.mp4", VideoFormat(32, 16, bits=10)),
    ],
)
def test_ffmpeg_and_gpuqa_read_back_the_same_samples(ffmpeg, tmp_path, name, video_format):
    batch, path = noise(video_format), tmp_path / name
    assert write_video(path, [batch[:1], batch[1:]], "29.97") == 3
    expected = b"".join(plane[index].numpy().tobytes() for index in range(3) for plane in batch.planes)
    assert ffmpeg("-i", path, "-f", "rawvideo", "-") == expected
    with open_video(path) as video:
        assert (video.format, video.fps) == (video_format, Fraction(30000, 1001))
        (again,) = read_batches(video, start=1, frames=5)
    assert all(torch.equal(ours[1:], theirs) for ours, theirs in zip(batch.planes, again.planes, strict=True))


@pytest.mark.parametrize(
    ("name", "video_format"),
    [("a.gif", VideoFormat(8, 8)), ("a.mp4", VideoFormat(9, 9)), ("a.y4m", VideoFormat(8, 8, "440"))],
)
def test_a_file_that_would_lose_samples_is_refused(tmp_path, name, video_format):
    with pytest.raises(GpuqaError, match=name):
        write_video(tmp_path / name, [noise(video_format)], 25)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.y4m", "a.mkv"])
def test_an_interrupted_write_leaves_the_old_file(tmp_path, name):
    def batches():
        yield noise(VideoFormat(32, 32))
        raise KeyboardInterrupt

    (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_video(tmp_path / name, batches(), 25)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_batches_do_not_end_quietly_when_the_video_is_closed(moving_clip):
    with open_video(moving_clip) as video:
        batches = read_batches(video, batch_size=3)
        next(batches)
    with pytest.raises(GpuqaError, match="closed before"):
        next(batches)
