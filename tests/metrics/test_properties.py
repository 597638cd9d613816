import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

from gpuqa import metrics


@st.composite
def pairs(draw):
    bits = draw(st.integers(8, 16))
    shape = draw(st.integers(11, 40)), draw(st.integers(11, 150))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    lowest = draw(st.integers(0, 2**bits - 1))
    samples = random.integers(lowest, draw(st.integers(lowest, 2**bits - 1)), (2, *shape), endpoint=True)
    return *samples.astype("u1" if bits == 8 else "u2"), bits


@given(pairs())
def test_equal_pictures_score_exactly_the_best(pair):
    ref, _, bits = pair
    best = {"psnr": 100, "bi_psnr": 100, "ssim": 1, "ssim_ffmpeg": 1, "sup_diff": 0, "mean_diff": 0, "vqm": 0}
    for backend in ("torch", "numba"):
        assert {
            name: metrics.score(name, ref, ref, bits=bits, backend=backend).item() for name in best
        } == best


@given(pairs())
def test_backends_agree_and_the_order_of_the_pictures_is_immaterial(pair):
    ref, dist, bits = pair
    for name in ("psnr", "ssim", "ssim_ffmpeg", "sup_diff", "vqm"):
        forward = metrics.score(name, ref, dist, bits=bits, backend="numba").item()
        backward = metrics.score(name, dist, ref, bits=bits, backend="torch").item()
        assert forward == pytest.approx(backward, abs=5e-6, rel=1e-5), name


@given(pairs(), st.integers(0, 99))
def test_bi_psnr_is_never_below_psnr_and_ignores_any_one_to_one_remapping(pair, seed):
    ref, dist, bits = pair
    remapped = np.random.default_rng(seed).permutation(2**bits).astype(dist.dtype)[dist]
    score = metrics.bi_psnr(ref, dist, bits=bits)
    assert score >= metrics.psnr(ref, dist, bits=bits)
    assert score == metrics.bi_psnr(ref, remapped, bits=bits, backend="torch")


def test_a_blank_picture_does_not_score_well_on_bi_psnr(noisy_pair):
    ref, _ = map(torch.from_numpy, noisy_pair((32, 32)))
    assert metrics.bi_psnr(ref, torch.zeros_like(ref)) < 25
