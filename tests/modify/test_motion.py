from unittest import mock

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.core.errors import GpuqaError
from gpuqa.modify import motion, synthesize
from gpuqa.video import VideoFormat
from gpuqa.video.format import CHROMA_SHIFTS

QCIF = VideoFormat(176, 144)


@given(
    format=st.builds(
        VideoFormat,
        st.integers(16, 90),
        st.integers(16, 70),
        st.sampled_from(list(CHROMA_SHIFTS)),
        st.integers(8, 16),
    ),
    level=st.integers(1, 15),
    batch_size=st.integers(2, 30),
    by_numpy=st.booleans(),
)
def test_neither_batch_size_nor_the_gpus_way_of_painting_changes_a_byte(
    joined, format, level, batch_size, by_numpy
):
    one = joined(synthesize(format, level, frames=20, batch_size=1))
    with mock.patch.object(motion, "_by_numpy", lambda device: by_numpy):
        many = joined(synthesize(format, level, frames=20, batch_size=batch_size))
    for single, batched, shape in zip(one, many, format.plane_shapes, strict=True):
        assert np.array_equal(single, batched)
        assert (single.shape, single.dtype) == ((20, *shape), format.dtype)
        assert 16 <= single.min() >> (format.bits - 8) <= single.max() >> (format.bits - 8) <= 235


def test_depth_only_adds_low_bits(joined):
    (deep,), (shallow,) = (
        joined(synthesize(VideoFormat(64, 48, "grey", bits), 2, frames=3)) for bits in (16, 8)
    )
    assert np.array_equal(deep >> 8, shallow)
    assert len(np.unique(deep & 255)) > 100


def test_more_of_the_frame_changes_at_each_higher_level(joined):
    lumas = (joined(synthesize(QCIF, level, frames=12))[0].astype(int) for level in (1, 2, 3, 8, 15))
    changes = [np.abs(np.diff(luma, axis=0)).mean() for luma in lumas]
    assert changes[0] > 0
    assert (np.diff(changes) > 0).all()


def test_what_changes_is_texture_that_moves_and_the_rest_is_still(joined):
    before, after = joined(synthesize(QCIF, 1, frames=2))[0]
    moved = before != after
    assert 0.05 < moved.mean() < 0.5
    shifted = [np.roll(before, (down, across), (0, 1)) for down in range(-2, 3) for across in range(-2, 3)]
    explained_by_one_shift = [((picture == after) & moved).sum() / moved.sum() for picture in shifted]
    assert sum(share for share in explained_by_one_shift if share > 0.1) > 0.7
    assert after.reshape(18, 8, 22, 8).std((1, 3)).min() > 1


def test_another_seed_gives_another_scene(joined):
    first, second = (joined(synthesize(QCIF, 1, frames=1, seed=seed))[0] for seed in (0, -1))
    assert (first != second).mean() > 0.9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": 0}, "from 1 up"),
        ({"level": 16}, "from 1 to 15"),
        ({"frames": 0}, "1 or more"),
        ({"batch_size": 0}, "batch"),
        ({"format": VideoFormat(15, 100)}, "at least 16x16"),
        ({"analyzer": "decimation"}, "gpuqa modify"),
    ],
)
def test_impossible_requests_are_refused_at_the_call(arguments, message):
    with pytest.raises(GpuqaError, match=message):
        synthesize(**{"format": QCIF, "level": 1, "frames": 2} | arguments)
