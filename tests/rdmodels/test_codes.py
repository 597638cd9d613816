"""Every entry of every code table goes through FFmpeg's decoder, which must give back what was meant."""

from fractions import Fraction

import numpy as np
import pytest
import torch

from gpuqa.rdmodels.mpeg2 import codes, headers
from gpuqa.rdmodels.mpeg2.blocks import to_macroblocks
from gpuqa.rdmodels.mpeg2.motion import compensate
from gpuqa.rdmodels.mpeg2.slices import CodedPicture, f_code_for, write_slices
from gpuqa.rdmodels.mpeg2.transform import forward_dct


def coded(rows, columns, *, intra=False, quantiser=5, f_code=1):
    count = rows * columns
    levels = np.zeros((count, 6, 64), int)
    levels[..., 0] = 128 * intra
    return CodedPicture(intra, columns, f_code, np.full(count, quantiser), np.zeros((count, 2), int), levels)


def stream(*pictures):
    first, fps = pictures[0], Fraction(25)
    parts = [headers.sequence_header(16 * first.columns, 16 * len(first.levels) // first.columns, fps)]
    parts.append(headers.group_header(0, fps))
    for place, picture in enumerate(pictures):
        parts += [headers.picture_header(place, picture.intra, picture.f_code), write_slices(picture)[0]]
    return b"".join(parts)


@pytest.fixture
def decoded_levels(decode):
    """The levels of a P-frame over flat grey, read back from FFmpeg's picture."""

    def call(picture):
        grey = coded(len(picture.levels) // picture.columns, picture.columns, intra=True)
        coefficients = forward_dct(to_macroblocks(decode(stream(grey, picture))[1]) - 128).numpy()
        sizes = np.round((np.abs(coefficients) / picture.quantisers[:, None, None] - 1) / 2)
        return np.sign(coefficients) * np.maximum(sizes, 0)

    return call


def test_the_tables_have_the_sizes_that_the_standard_gives():
    assert len(codes.RUN_LEVELS) == 111
    assert sorted(codes.BLOCK_PATTERNS) == list(range(1, 64))


@pytest.mark.parametrize("after_another", [False, True])
def test_every_run_and_level_with_its_escapes(decoded_levels, after_another):
    escapes = [(run, 1) for run in range(32, 64 - after_another)] + [(0, 41), (1, 19), (2, 6), (17, 2)]
    symbols = [(run, sign * level) for run, level in [*codes.RUN_LEVELS, *escapes] for sign in (1, -1)]
    picture = coded(5, 10)
    for block, (run, level) in zip(picture.levels.reshape(-1, 64), symbols, strict=False):
        block[0] = after_another
        block[run + after_another] = level
    assert len(symbols) <= 300
    assert np.array_equal(decoded_levels(picture), picture.levels)


def test_every_block_pattern_and_quantiser(decoded_levels):
    picture = coded(8, 16)
    patterns = np.arange(128) % 64
    picture.levels[..., 3] = 2 * (patterns[:, None] >> np.arange(5, -1, -1) & 1)
    picture.quantisers[:] = np.arange(128) // 2 % 29 + 3  # Every other macroblock changes it.
    picture.vectors[64:] = np.where(np.arange(64)[:, None] % 16, [-1, 0], [1, 0])
    assert np.array_equal(decoded_levels(picture), picture.levels)


def test_every_number_of_skipped_macroblocks(decoded_levels):
    picture = coded(12, 250)
    rows = picture.levels.reshape(12, 250, 6, 64)
    row = column = 0
    for increment in range(1, 70):
        row, column = (row, column + increment) if column + increment < 250 else (row + 1, increment)
        rows[row, column, 0, 0] = 3
    assert np.array_equal(decoded_levels(picture), picture.levels)


def test_every_dc_difference(decode):
    picture = coded(16, 32, intra=True)
    # Zero, then each level in turn: so every difference from -255 to 255, in each of the three planes.
    chain = np.column_stack([np.zeros(256, int), np.arange(256)]).ravel()
    picture.levels[:, :4, 0] = np.tile(chain, 4).reshape(-1, 4)
    picture.levels[:, 4, 0], picture.levels[:, 5, 0] = chain, chain[::-1]
    picture.quantisers[::3] = 9
    (planes,) = decode(stream(picture))
    assert (to_macroblocks(planes).numpy() == picture.levels[..., :1]).all()


@pytest.mark.parametrize("search_range", [0, 7, 8, 15, 16, 127])
def test_every_motion_code_and_the_prediction_that_it_gives(decode, search_range):
    rows, columns, f_code = 20, 40, f_code_for(search_range)
    random, reach = np.random.default_rng(0), 8 << f_code
    assert reach > 2 * search_range + 1
    textured, moved = coded(rows, columns, intra=True), coded(rows, columns, f_code=f_code)
    textured.levels[..., :20] += random.integers(-3, 4, (rows * columns, 6, 20))
    corners = 32 * np.indices((rows, columns))[::-1].reshape(2, -1).T
    moved.vectors[:] = np.clip(random.integers(-reach, reach, corners.shape), -corners, corners[-1] - corners)
    differences = np.diff(moved.vectors.reshape(rows, columns, 2), axis=1).ravel().tolist()
    used = {codes.vector_difference(each, f_code)[: 1 - f_code or None] for each in differences if each}
    assert len(used) >= 31

    reference, result = decode(stream(textured, moved))
    assert torch.equal(to_macroblocks(result), compensate(reference, torch.tensor(moved.vectors)))
