from itertools import product

import numpy as np
import pytest
import torch

from gpuqa.rdmodels.mpeg2 import motion


def squared_error(current, reference, top, left, x, y):
    """By plain loops, for a vector in half samples; infinite where it leaves the frame."""
    places = [((2 * top + y + down) // 2, (2 * left + x + across) // 2) for down, across in np.ndindex(2, 2)]
    height, width = reference.shape
    if not all(0 <= row <= height - 16 and 0 <= column <= width - 16 for row, column in places):
        return np.inf
    prediction = (sum(reference[row : row + 16, column : column + 16] for row, column in places) + 2) // 4
    return ((current[top : top + 16, left : left + 16] - prediction) ** 2).sum()


def brute_force(current, reference, reach):
    vectors = []
    for top, left in product(range(0, len(current), 16), range(0, current.shape[1], 16)):

        def error(vector, top=top, left=left):
            return squared_error(current, reference, top, left, *vector)

        x, y = min(product(range(-2 * reach, 2 * reach + 1, 2), repeat=2), key=error)
        vectors.append(list(min(product((x, x - 1, x + 1), (y, y - 1, y + 1)), key=error)))
    return vectors


@pytest.mark.parametrize(("reach", "candidates_at_once"), [(0, 1 << 22), (6, 1 << 22), (6, 2500)])
def test_the_search_agrees_with_brute_force_on_real_video(football, monkeypatch, reach, candidates_at_once):
    monkeypatch.setattr(motion, "_CANDIDATES_AT_ONCE", candidates_at_once)
    current, reference = football[3][0], football[2][0]
    expected = brute_force(current.numpy().astype(int), reference.numpy().astype(int), reach)
    with torch.autocast("cpu"):
        assert motion.estimate_motion(current, reference, reach).tolist() == expected


def test_a_planted_half_sample_shift_at_the_edge_of_the_range_is_found():
    reference = torch.tensor(np.random.default_rng(0).integers(0, 256, (64, 64)))
    current = (reference.roll((3, -15), (0, 1)) + reference.roll((3, -16), (0, 1)) + 1) // 2
    vectors = motion.estimate_motion(current.byte(), reference.byte(), 15).view(4, 4, 2)
    assert vectors[1:, :3].reshape(-1, 2).tolist() == [[31, -6]] * 9


def test_a_flat_picture_does_not_move():
    white, black = (torch.full((48, 48), level, dtype=torch.uint8) for level in (255, 0))
    assert not motion.estimate_motion(white, black, 15).any()
