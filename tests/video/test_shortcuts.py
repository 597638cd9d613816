"""The quick ways through a file give what the plain ways give."""

import numpy as np
import pytest

import gpuqa
from gpuqa.video import open_video, read_batches
from gpuqa.video.reading import compressed, uncompressed


@pytest.fixture
def small_windows(monkeypatch):
    """Seven frames to a window, and batches that are copied hold two."""
    monkeypatch.setattr(uncompressed, "_WINDOW_BYTES", 7 * (96 * 64 * 3 // 2 + 6))
    monkeypatch.setattr("gpuqa.video.staging.batches._CPU_BATCH_PIXELS", 2 * 96 * 64)


@pytest.mark.parametrize(
    "options", [{}, {"offset": 3}, {"every": 2}, {"start": 5, "frames": 20}, {"crop": "64:48:8:8"}], ids=str
)
def test_views_of_mapped_files_score_as_single_frames(moving_clip, encode, small_windows, options):
    dist = encode(moving_clip, "noisy.y4m", "-vf noise=alls=9:allf=t")
    found = [
        gpuqa.compare(moving_clip, dist, "psnr,xpsnr", batch_size=size, shortest=True, **options).results[0]
        for size in (None, 1)
    ]
    assert len(set(found[0].per_frame["psnr_y"])) == found[1].frames
    np.testing.assert_equal(found[0].per_frame, found[1].per_frame)


def test_a_batch_within_a_window_is_not_copied(moving_clip, ffmpeg, small_windows):
    with open_video(moving_clip) as video:
        lumas = [batch.planes[0].numpy() for batch in read_batches(video, batch_size=5)]
    assert [luma.flags.c_contiguous for luma in lumas[:3]] == [False, True, True]
    stored = np.frombuffer(ffmpeg("-i", moving_clip, "-f", "rawvideo", "-"), np.uint8).reshape(40, 96, 96)
    np.testing.assert_array_equal(np.concatenate(lumas), stored[:, :64])


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("a.mp4", "-bf 3"),
        ("a.ts", "-c:v mpeg2video -bf 2"),
        ("a.webm", "-cpu-used 8"),
        ("a.mkv", "-c:v ffv1"),
    ],
)
@pytest.mark.parametrize("loops", [0, 1], ids=["within the probe", "beyond it"])
def test_scoring_goes_on_with_the_probe_s_decoder(moving_clip, encode, monkeypatch, name, arguments, loops):
    ref = encode(moving_clip, "ref.y4m", before=f"-stream_loop {loops}")
    dist = encode(ref, name, arguments)
    with monkeypatch.context() as patch:
        patch.setattr(compressed.CompressedVideo, "_could_go_on", lambda *_: False)
        reopened = gpuqa.compare(ref, dist, "psnr").to_dict()
    monkeypatch.delattr(compressed.CompressedVideo, "_restart")
    for threads in (1, None):
        assert gpuqa.compare(ref, dist, "psnr", threads=threads).to_dict() == reopened
