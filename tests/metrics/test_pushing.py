"""Frames that another program pushes get the scores of `compare`."""

import pickle

import av
import numpy as np
import pytest
import torch

import gpuqa
from gpuqa.metrics import MetricSet
from gpuqa.video import VideoFormat, open_video, read_batches

NAMES = ["psnr", "ssim", "vmaf", "xpsnr"]  # The last two look at other frames.


@pytest.fixture(
    scope="module",
    params=["-crf 30", "-crf 30 -s 72x48 -pix_fmt yuv422p10le", "-crf 30 -pix_fmt yuvj420p"],
    ids=["alike", "smaller and deeper", "full range"],
)
def pair(request, encode, moving_clip):
    """The files, and what `compare` finds."""
    source = encode(moving_clip, "source.mkv", "-frames:v 12 -c:v ffv1 -color_range tv")
    files = source, encode(source, "encode.mp4", f"-c:v libx264 {request.param}")
    return files, gpuqa.compare(*files, NAMES, device="cpu").results[0]


def decoded(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


def batches_of(path, size):
    with open_video(path) as video:
        return list(read_batches(video, batch_size=size))


def assert_as_compare(scores, result):
    assert ["frame", *scores] == list(result.per_frame)
    for column, values in scores.items():
        np.testing.assert_allclose(values, result.per_frame[column], rtol=1e-12, err_msg=column)
        assert scores.summary[column] == pytest.approx(result.summary[column], rel=1e-9)


def test_pyav_frames(pair):
    files, result = pair
    with MetricSet(NAMES, fps=25) as metrics:
        for ref, dist in zip(*map(decoded, files), strict=True):
            metrics.update(ref, dist)
        assert_as_compare(metrics.finish(), result)
        assert [note.code for note in metrics.notes] == result.note_codes


@pytest.mark.parametrize("size", [1, 5])
def test_batches_of_tensors(pair, size):
    files, result = pair
    with MetricSet(NAMES, fps=25, device="cpu") as metrics:
        for ref, dist in zip(*(batches_of(path, size) for path in files), strict=True):
            metrics.update(ref, dist)
        assert_as_compare(metrics.finish(), result)


@pytest.mark.parametrize("library", [np, torch])
@pytest.mark.parametrize("size", [1, 3])
def test_buffers_that_the_caller_fills_again(encode, moving_clip, library, size):
    files = moving_clip, encode(moving_clip, "rung.mp4", "-crf 30 -s 72x48")
    result = gpuqa.compare(*files, NAMES, frames=12, device="cpu").results[0]
    sides = [
        [[np.squeeze(plane.numpy()) for plane in batch.planes] for batch in batches_of(path, size)]
        for path in files
    ]
    buffers = [tuple(library.asarray(plane.copy()) for plane in side[0]) for side in sides]
    with MetricSet(NAMES, fps=25, threads=2) as metrics:
        for step in range(12 // size + 1):
            for planes, side in zip(buffers, sides, strict=True):
                for buffer, plane in zip(planes, side[step], strict=True):
                    buffer[...] = library.asarray(plane)
            metrics.update(*buffers, scored=step < 12 // size)  # VMAF looks one frame ahead.
        assert_as_compare(metrics.finish(), result)


def test_rgb_frames_stay_rgb_for_a_colour_metric(encode, moving_clip):
    files = [encode(moving_clip, f"{at}.png", f"-frames:v 1 -vf boxblur={at}") for at in (0, 1)]
    with MetricSet("ssimulacra2,psnr") as metrics:
        metrics.update(*(decoded(path)[0] for path in files))
        assert_as_compare(metrics.finish(), gpuqa.compare(*files, "ssimulacra2,psnr").results[0])


def test_deep_planes_take_their_depth_from_the_format():
    black = np.zeros((8, 8), np.uint16)
    with MetricSet("psnr", VideoFormat(8, 8, "grey", 10)) as metrics:
        metrics.update((black,), (black + 1,))
        assert metrics.finish()["psnr_y"] == pytest.approx([20 * np.log10(1023)])


def test_the_scores_so_far_can_be_read_at_any_time():
    black = np.zeros((8, 8), np.uint8)
    with MetricSet("psnr") as metrics:
        with pytest.raises(gpuqa.GpuqaError, match="call update first"):
            metrics.finish()
        for error in (1, 2, 3):
            metrics.update((black,), (black + error,))
            assert metrics.finish()["mse_y"].tolist() == [1, 4, 9][:error]


@pytest.mark.parametrize("cut", [1, 6, 11])
def test_the_parts_of_a_clip_merge_into_the_whole(pair, cut):
    files, result = pair
    frames, parts = list(zip(*map(decoded, files), strict=True)), []
    for part in (range(cut), range(cut, 12)):
        with MetricSet(NAMES, fps=25) as metrics:
            for number in range(max(part.start - 2, 0), min(part.stop + 2, 12)):
                metrics.update(*frames[number], scored=number in part, number=number)
            assert metrics.neighbours <= 2
            parts.append(pickle.loads(pickle.dumps(metrics.finish())))
    whole = metrics.merge(parts)
    assert_as_compare(whole, result)
    assert whole.frames.tolist() == list(range(12))
    assert whole.summary["psnr_y"]["global"] == pytest.approx(
        10 * np.log10(255**2 * (1023 / 255) ** (2 * (result.scored_format.bits > 8)) / whole["mse_y"].mean())
    )


def test_what_is_decided_about_a_pair_can_be_sent_to_a_worker(pair):
    from gpuqa.video.pairing.inputs import Pairing
    from gpuqa.video.pairing.options import PairingOptions

    with Pairing(pair[0][0], pair[0][1:], PairingOptions(offset="auto")) as pairs:
        match = pairs.inputs[0].match
    sent = pickle.loads(pickle.dumps(match))
    assert (sent, [note.code for note in sent.notes]) == (match, [note.code for note in match.notes])
