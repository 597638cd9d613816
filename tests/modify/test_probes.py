import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from gpuqa.modify import BLOCK_CONTROL, CUTS, MOTION_SEARCH, PROBES, RATE_CONTROL, SCENE_CHANGES
from gpuqa.video import FrameBatch, VideoFormat, sample_dtype

FORMATS = [VideoFormat(67, 65), VideoFormat(64, 80, "422", 10), VideoFormat(66, 64, "grey", 16)]


def black(format, device="cpu"):
    planes = (
        torch.zeros((1, *shape), dtype=sample_dtype(format), device=device) for shape in format.plane_shapes
    )
    return FrameBatch(tuple(planes), format)


def luma(probe, level, seed=0):
    frames = probe.apply([black(VideoFormat(192, 144))], level, seed=seed, frame_count=1)
    return np.concatenate([frame.planes[0].numpy() for frame in frames]).astype(float)


def changes(frames):
    return np.abs(np.diff(frames, axis=0))


@pytest.mark.parametrize("format", FORMATS, ids=str)
@pytest.mark.parametrize("probe", PROBES.values(), ids=PROBES)
def test_a_probe_keeps_the_format_and_has_its_planned_length(probe, format):
    frames = list(probe.apply([black(format)], 1, seed=0, frame_count=1))
    assert len(frames) == probe.output_frames(1, 1)
    for frame in frames:
        assert [plane.shape[1:] for plane in frame.planes] == list(format.plane_shapes)
        assert frame.planes[0].numpy().max() <= format.peak


@pytest.mark.parametrize("probe", PROBES.values(), ids=PROBES)
def test_a_probe_stays_on_a_pretend_gpu(probe):
    with FakeTensorMode():
        frame = next(probe.apply([black(FORMATS[1], "cuda:0")], 1, seed=0, frame_count=1))
    assert {plane.device.type for plane in frame.planes} == {"cuda"}


@pytest.mark.parametrize("probe", PROBES.values(), ids=PROBES)
def test_a_seed_repeats_and_excerpts_differ(probe):
    np.testing.assert_array_equal(luma(probe, 1), luma(probe, 1))
    assert (luma(probe, 1) != luma(probe, 1, seed=1)).any()
    assert (luma(probe, 1) != luma(probe, 1 + len(probe.clips))).any()


def test_only_the_clip_that_needs_a_search_moves():
    assert changes(luma(MOTION_SEARCH, 1)).mean() > 4 * changes(luma(MOTION_SEARCH, 2)).mean()


def test_the_cuts_are_where_the_verdict_looks_for_them():
    cuts = [
        np.flatnonzero(changes(luma(SCENE_CHANGES, level)).mean(axis=(1, 2)) > 50) + 1 for level in (1, 2)
    ]
    assert [tuple(found) for found in cuts] == [CUTS, ()]


def test_the_even_mix_is_as_hard_in_all_as_the_stretches():
    stretches, even = (changes(luma(RATE_CONTROL, level)).mean(axis=(1, 2)) for level in (1, 2))
    assert stretches.mean() == pytest.approx(even.mean(), rel=0.05)
    assert stretches.max() > 4 * stretches.min()
    assert even.max() < 1.5 * even.min()


def test_the_mixed_tiles_are_those_of_the_two_controls():
    mixed, flat, busy = (luma(BLOCK_CONTROL, level) for level in (1, 2, 3))
    np.testing.assert_array_equal(mixed[:, :64, :64], flat[:, :64, :64])
    np.testing.assert_array_equal(mixed[:, :64, 64:128], busy[:, :64, 64:128])
