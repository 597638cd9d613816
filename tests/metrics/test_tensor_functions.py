import doctest

import numpy as np
import pytest
import pytorch_msssim
import torch

from gpuqa import metrics
from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.tensors import accumulator, functional

BYTES = torch.zeros(16, 16, dtype=torch.uint8)


@pytest.mark.parametrize("module", [functional, accumulator])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("leading", [(), (3,), (2, 3), (0,), (2, 0)])
def test_one_value_for_each_picture(noisy_pair, backend, leading):
    ref, dist = noisy_pair((*leading, 20, 30))
    scores = metrics.psnr(ref, dist, backend=backend)
    expected = 10 * np.log10(255**2 / ((ref.astype(float) - dist) ** 2).mean((-2, -1)))
    assert scores.shape == leading
    np.testing.assert_allclose(scores, expected, rtol=1e-12)
    assert metrics.ssim_map(ref, dist).shape == (*leading, 10, 20)


@pytest.mark.parametrize("name", ["psnr", "ssim", "ssim_ffmpeg", "bi_psnr", "vqm"])
def test_any_memory_layout_gives_the_same_score(noisy_pair, name):
    ref, dist = (torch.from_numpy(each) for each in noisy_pair((3, 40, 70)))
    views = [
        lambda x: x.mT,
        lambda x: x[:, ::2, ::3],
        lambda x: x[:1].expand(4, -1, -1),
        lambda x: x[:, 3:, 5:],
    ]
    for view in views:
        expected = metrics.score(name, view(ref).contiguous(), view(dist).contiguous())
        assert torch.equal(metrics.score(name, view(ref), view(dist)), expected)


@pytest.mark.parametrize("name", ["psnr", "ssim", "ms_ssim", "ssim_ffmpeg", "vqm"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_floats_with_a_range_score_as_their_integers(noisy_pair, backend, name, dtype):
    ref, dist = map(torch.from_numpy, noisy_pair((161, 170)))
    found = metrics.score(name, ref.to(dtype) / 255, dist.to(dtype) / 255, data_range=1.0, backend=backend)
    assert found.dtype == dtype
    assert found.item() == pytest.approx(metrics.score(name, ref, dist).item(), rel=1e-5)


def test_a_picture_too_wide_for_the_kernels_gets_the_definition():
    ref = torch.zeros(1, 40000, dtype=torch.uint8)
    assert metrics.mean_diff(ref + 3, ref) == 3


def test_half_floats_and_signed_integers_are_widened(noisy_pair):
    ref, dist = map(torch.from_numpy, noisy_pair((30, 30)))
    expected = metrics.ssim(ref, dist).item()
    assert metrics.ssim(ref.half(), dist.bfloat16(), data_range=255).item() == pytest.approx(
        expected, abs=1e-6
    )
    assert metrics.ssim(ref.int(), dist.int(), bits=8).item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["psnr", "ssim"])
def test_gradients_equal_finite_differences(noisy_pair, name):
    pair = [torch.from_numpy(each / 255).requires_grad_() for each in noisy_pair((2, 12, 13))]
    assert torch.autograd.gradcheck(
        lambda *both: metrics.score(name, *both, data_range=1), pair, fast_mode=True, check_forward_ad=True
    )


def test_the_gradient_of_ms_ssim_equals_that_of_pytorch_msssim(noisy_pair):
    ref, dist = (torch.from_numpy(each / 255).requires_grad_() for each in noisy_pair((1, 1, 161, 165)))
    (ours,) = torch.autograd.grad(metrics.ms_ssim(ref, dist, data_range=1), dist)
    (theirs,) = torch.autograd.grad(pytorch_msssim.ms_ssim(ref, dist, 1), dist)
    torch.testing.assert_close(ours, theirs, rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize("name", ["psnr", "ssim", "ms_ssim"])
def test_gradients_are_finite_for_equal_and_for_opposite_pictures(name):
    ref = torch.rand(161, 161, generator=torch.Generator().manual_seed(0))
    dist = torch.stack([ref, 1 - ref]).requires_grad_()
    metrics.score(name, ref.expand_as(dist), dist, data_range=1).sum().backward()
    assert dist.grad.isfinite().all()


def test_the_functions_can_be_vmapped_and_compiled(noisy_pair):
    ref, dist = (torch.from_numpy(each / 255).float() for each in noisy_pair((2, 16, 16)))

    def ssim(a, b):
        return metrics.ssim(a, b, data_range=1.0)

    expected = ssim(ref, dist)
    torch.testing.assert_close(torch.vmap(ssim)(ref, dist), expected)
    torch.testing.assert_close(torch.compile(ssim, backend="eager")(ref, dist), expected)


@pytest.mark.parametrize(
    ("ref", "dist", "settings", "message"),
    [
        (BYTES, BYTES[:12], {}, "ref has shape"),
        (BYTES, BYTES.float(), {}, "give both as"),
        (BYTES.bool(), BYTES.bool(), {}, "give both as"),
        (BYTES, BYTES.numpy().astype(object), {}, "cannot hold object"),
        (BYTES, BYTES.to_sparse(), {}, "dense"),
        (BYTES, BYTES, {"data_range": "1"}, "cannot be '1'"),
        (BYTES, [[0]], {}, "not list"),
        (BYTES[:10], BYTES[:10], {}, "at least 11x11"),
        (BYTES, BYTES, {"downscale": 2}, "at least 22x22"),
        (BYTES, BYTES, {"downscale": 1.5}, "downscale cannot be 1.5"),
        (BYTES.float(), BYTES.float(), {}, "data_range=1.0"),
        (BYTES.to(torch.uint16), BYTES.to(torch.uint16), {}, "bits=10"),
        (BYTES, BYTES, {"bits": 10}, "integer up to 255"),
        (BYTES, BYTES, {"bits": 8, "data_range": 255}, "give one"),
        (BYTES.float(), BYTES.float(), {"data_range": float("nan")}, "above zero"),
        (BYTES, BYTES + 200, {"data_range": 1.0}, "outside 0 to 1"),
        (BYTES.int(), BYTES.int() - 1, {"bits": 8}, "outside 0 to 255"),
        (BYTES, BYTES, {"backend": "numbo"}, "did you mean 'numba'"),
        (BYTES.float(), BYTES.float().requires_grad_(), {"bits": 8, "backend": "numba"}, "no gradient"),
    ],
)
def test_bad_arguments_are_refused(ref, dist, settings, message):
    with pytest.raises(GpuqaError, match=message):
        metrics.ssim(ref, dist, **settings)


@pytest.mark.parametrize("name", ["psnr", "ssim", "ssim_ffmpeg", "bi_psnr", "vqm"])
def test_a_sample_above_the_peak_is_refused(noisy_pair, backend, name):
    ref, dist = noisy_pair((21, 45), 10)
    dist[-1, -1] = 65535
    with pytest.raises(GpuqaError, match="outside 0 to 1023"):
        metrics.score(name, ref, dist, bits=10, backend=backend)


def test_under_vmap_a_picture_above_the_peak_scores_nan(noisy_pair):
    ref, dist = noisy_pair((2, 8, 8), 10)
    dist[1, 0, 0] = 2000
    scores = torch.vmap(lambda *pair: metrics.psnr(*pair, bits=10))(*map(torch.from_numpy, (ref, dist)))
    assert scores[0] == metrics.psnr(ref[0], dist[0], bits=10) and scores[1].isnan()


def test_the_accumulator_weighs_pictures_equally_and_keeps_no_graph(noisy_pair):
    ref, dist = (torch.from_numpy(each / 255).requires_grad_() for each in noisy_pair((5, 16, 16)))
    mean = metrics.Accumulator("ssim", data_range=1.0)
    mean.update(ref[:4], dist[:4])
    mean.update(ref[4], dist[4])
    assert mean.compute().item() == pytest.approx(metrics.ssim(ref, dist, data_range=1.0).mean().item())
    assert [(kept.numel(), kept.grad_fn) for kept in vars(mean).values() if torch.is_tensor(kept)] == [
        (1, None)
    ]
    mean.reset()
    with pytest.raises(GpuqaError, match="call update first"):
        mean.compute()
