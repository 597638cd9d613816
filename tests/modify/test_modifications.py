import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.core.errors import GpuqaError
from gpuqa.modify import MODIFICATIONS, modify, noise_frame
from gpuqa.video import VideoFormat
from gpuqa.video.format import CHROMA_SHIFTS

SMALL = VideoFormat(64, 48)
ANALYZERS = ["decimation", "noise_frames", "noise_inserts", "noise_blocks"]
formats = st.builds(
    VideoFormat,
    st.integers(48, 70),
    st.integers(32, 50),
    st.sampled_from(list(CHROMA_SHIFTS)),
    st.integers(8, 16),
)


def equal(first, second):
    return all(np.array_equal(*pair) for pair in zip(first, second, strict=True))


@pytest.mark.parametrize("analyzer", ANALYZERS)
@given(format=formats, level=st.integers(0, 6), frames=st.integers(6, 15), batch_size=st.integers(2, 16))
def test_batch_size_changes_no_byte_and_the_input_is_left_alone(
    random_planes, modified, analyzer, format, level, frames, batch_size
):
    source = random_planes(format, frames)
    result = modified(source, format, analyzer, level, batch_size=batch_size)
    assert equal(result, modified(source, format, analyzer, level, batch_size=1))
    assert equal(source, random_planes(format, frames))
    assert equal(source, result) == (level == 0)
    count = MODIFICATIONS.get(analyzer).output_frames(level, frames)
    assert [plane.shape for plane in result] == [(count, *shape) for shape in format.plane_shapes]
    assert all(plane.dtype == format.dtype and plane.max() <= format.peak for plane in result)


@pytest.mark.parametrize("level", [1, 2, 7, 10**30])
def test_decimation_keeps_every_m_plus_first_frame(random_planes, modified, level):
    source = random_planes(SMALL, 17)
    assert equal(modified(source, SMALL, "decimation", level), [plane[:: level + 1] for plane in source])


@given(frames=st.integers(1, 40), share=st.floats(0, 1))
def test_noise_frames_are_spread_evenly(random_planes, modified, frames, share):
    level = max(1, round(share * frames))
    source = random_planes(SMALL, frames)
    expected = [math.floor((i + 0.5) * frames / level) for i in range(level)]
    for before, after in zip(source, modified(source, SMALL, "noise_frames", level), strict=True):
        assert np.flatnonzero((before != after).any((1, 2))).tolist() == expected
        assert (before != after)[expected].mean() > 0.98
    assert MODIFICATIONS.get("noise_frames").noise_frames(level, frames) == expected


@pytest.mark.parametrize(("level", "places"), [(3, [3, 7, 11]), (4, [4, 9]), (9, [9])])
def test_noise_is_inserted_after_every_m_frames(random_planes, modified, level, places):
    source = random_planes(SMALL, 9)
    result = modified(source, SMALL, "noise_inserts", level)
    assert equal([np.delete(plane, places, 0) for plane in result], source)
    assert len({result[0][place].tobytes() for place in places}) == len(places)
    assert MODIFICATIONS.get("noise_inserts").noise_frames(level, 9) == places


def test_inserts_stand_on_the_axis_as_noise_frames_in_a_hundred():
    assert [MODIFICATIONS.get("noise_inserts").axis(level) for level in (0, 100, 50, 25)] == [0, 1, 2, 4]


def changed_blocks(before, after, height, width):
    """[frames, rows, columns]: the share of each block's samples that differ, partial blocks included."""
    differs = np.pad(before != after, [(0, 0), (0, -before.shape[1] % height), (0, -before.shape[2] % width)])
    return differs.reshape(len(before), -1, height, differs.shape[2] // width, width).mean((2, 4))


@given(format=formats, level=st.integers(1, 6))
def test_exactly_m_whole_macroblocks_become_noise_in_every_plane(random_planes, modified, format, level):
    source = random_planes(format, 5)
    result = modified(source, format, "noise_blocks", level)
    luma = changed_blocks(source[0], result[0], 16, 16)
    assert (luma > 0).sum((1, 2)).tolist() == [level] * 5
    assert luma[luma > 0].min() > 0.96
    across, down = format.chroma_shift
    for before, after in zip(source[1:], result[1:], strict=True):
        assert np.array_equal(changed_blocks(before, after, 16 >> down, 16 >> across) > 0.8, luma > 0)
        assert np.array_equal(changed_blocks(before, after, 16 >> down, 16 >> across) > 0, luma > 0)


def test_noise_blocks_fall_everywhere_alike_never_repeat_and_nest_across_levels(modified):
    black = [np.zeros((600, *shape), np.uint8) for shape in SMALL.plane_shapes]
    two, three = (modified(black, SMALL, "noise_blocks", level, batch_size=100)[0] for level in (2, 3))
    hits = changed_blocks(black[0], three, 16, 16) > 0
    assert np.abs(hits.mean(0) - 3 / 12).max() < 0.07
    assert np.array_equal(three[two > 0], two[two > 0])
    blocks = three.reshape(600, 3, 16, 4, 16).transpose(0, 1, 3, 2, 4)[hits]
    assert len(np.unique(blocks, axis=0)) == 1800
    assert blocks.mean() == pytest.approx(127.5, abs=0.5)


@pytest.mark.parametrize("analyzer", ANALYZERS[1:])
def test_another_seed_gives_other_noise(random_planes, modified, analyzer):
    source = random_planes(SMALL, 4)
    assert not equal(*(modified(source, SMALL, analyzer, 2, seed=seed) for seed in (0, 1)))


@pytest.mark.parametrize(
    ("analyzer", "level", "message"),
    [
        ("decimation", -1, "whole number from 0 up"),
        ("decimation", 1.5, "whole number from 0 up"),
        ("noise_frames", 6, "only 5 frames"),
        ("noise_inserts", 6, "only 5 frames"),
        ("noise_blocks", 13, "only 12 whole"),
        ("motion", 1, "gpuqa synth"),
        ("noise_block", 1, "did you mean 'noise_blocks'"),
    ],
)
def test_an_impossible_level_is_refused(random_planes, modified, analyzer, level, message):
    with pytest.raises(GpuqaError, match=message):
        modified(random_planes(SMALL, 5), SMALL, analyzer, level)


@pytest.mark.parametrize(
    ("analyzer", "frame_count", "message"),
    [
        ("noise_frames", None, "give frame_count"),
        ("noise_frames", 9, "expected 9 frames but got 2"),
        ("noise_inserts", None, "only 2 frames"),
    ],
)
def test_a_wrong_or_missing_length_never_passes_silently(analyzer, frame_count, message):
    with pytest.raises(GpuqaError, match=message):
        list(modify([noise_frame(SMALL, seed=0, index=0)] * 2, analyzer, 3, frame_count=frame_count))


@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_the_first_frames_come_before_the_rest_are_read(analyzer):
    source = iter([noise_frame(SMALL, seed=0, index=0)] * 100)
    next(modify(source, analyzer, 2, frame_count=100))
    assert len(list(source)) == 99


def test_planning_loads_no_torch():
    program = "import sys; from gpuqa.modify import MODIFICATIONS; list(MODIFICATIONS); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "torch" not in loaded.stdout.split()
