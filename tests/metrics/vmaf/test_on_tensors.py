import pytest
import torch
from numpy.testing import assert_allclose

from gpuqa import GpuqaError
from gpuqa.metrics import vmaf
from gpuqa.video import VideoFormat, open_video, read_batches


def luma(path):
    with open_video(path) as video:
        return torch.cat([batch.planes[0] for batch in read_batches(video)])


@pytest.mark.parametrize(("model", "version"), [("default", "v0.6.1"), ("neg", "v0.6.1neg")])
def test_integers_and_floats_give_libvmaf_s_scores(generated, libvmaf, model, version):
    files = generated("cut", VideoFormat(208, 150), 4)
    (ref, dist), expected = map(luma, files), libvmaf(*files, vmaf=f"version=vmaf_{version}")["vmaf"]
    assert_allclose(vmaf(ref, dist, model=model), expected, 0, 0.005)
    assert_allclose(vmaf(ref.double(), dist.double(), model=model, data_range=255), expected, 0, 0.005)
    assert_allclose(vmaf(ref / 255, dist / 255, model=model, data_range=1), expected, 0, 0.05)


def test_clips_in_a_batch_do_not_meet(noisy_pair, backend):
    ref, dist = map(torch.from_numpy, noisy_pair((2, 3, 40, 48)))
    together = vmaf(ref, dist, backend=backend)
    assert_allclose(
        together, torch.stack([vmaf(*pair, backend=backend) for pair in zip(ref, dist, strict=True)])
    )
    assert_allclose(vmaf(ref[1, 0], dist[1, 0], backend=backend), together[1, 0])
    assert vmaf(ref[:0], dist[:0]).shape == (0, 3)


@pytest.mark.parametrize("model", ["default", "neg"])
def test_the_gradient_predicts_a_step_along_it(generated, model):
    ref, dist = (luma(path).double() for path in generated("soft", VideoFormat(160, 128), 2))

    def score(pictures):
        return vmaf(ref, pictures, model=model, data_range=255).sum()

    (gradient,) = torch.autograd.grad(score(dist.requires_grad_()), dist)
    step = 0.1 * gradient / gradient.std()
    change = (score(dist + step) - score(dist - step)).item()
    assert change == pytest.approx(2 * (gradient * step).sum().item(), rel=0.05) and change > 0.5


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gradients_are_finite_on_flat_and_identical_pictures(noisy_pair, dtype):
    textured = torch.from_numpy(noisy_pair((2, 40, 48))[0]).to(dtype)
    for ref, dist in ((textured, textured), (0 * textured, 0 * textured), (textured, 0 * textured)):
        pair = [each.clone().requires_grad_() for each in (ref, dist)]
        assert all(
            each.isfinite().all() for each in torch.autograd.grad(vmaf(*pair, data_range=255).sum(), pair)
        )


def test_a_model_that_needs_chroma_is_refused():
    with pytest.raises(GpuqaError, match="use MetricSet"):
        vmaf(*torch.zeros(2, 1, 360, 640, dtype=torch.uint8), model="v1")
