import numpy as np
import pytest
import torch
from scipy.stats import chisquare

from gpuqa.modify import noise_frame
from gpuqa.modify.generator import first_words, words_at
from gpuqa.video import VideoFormat

CPU = torch.device("cpu")


def test_words_are_the_published_splitmix64_sequence():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    assert first_words(1234567, 4, CPU).numpy().view(np.uint64).tolist() == published


def test_chunks_join_without_a_seam():
    assert torch.equal(first_words(-5, 150_001, CPU), words_at(-5, torch.arange(150_001)))


@pytest.mark.parametrize("bits", [8, 10, 15, 16])
def test_noise_is_uniform_over_the_whole_range(bits):
    frame = noise_frame(VideoFormat(1024, 512, "444", bits), seed=3, index=0)
    counts = np.bincount(np.concatenate([plane.numpy().ravel() for plane in frame.planes]))
    assert len(counts) == 1 << bits
    assert counts.min() > 0
    assert 1e-4 < chisquare(counts).pvalue < 1 - 1e-4


def test_noise_is_independent_between_samples_planes_frames_and_seeds():
    format = VideoFormat(256, 256, "444")
    frames = [noise_frame(format, seed=seed, index=index) for seed, index in ((0, 0), (0, 1), (1, 0))]
    planes = [plane.numpy().ravel() for frame in frames for plane in frame.planes]
    planes += [np.roll(planes[0], shift) for shift in (1, 8, 256)]
    assert np.abs(np.corrcoef(planes) - np.eye(len(planes))).max() < 4.5 / 256
