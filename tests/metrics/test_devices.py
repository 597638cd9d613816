"""The torch backend on devices that are not here, and under settings that lower precision."""

from contextlib import nullcontext

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from gpuqa import metrics
from gpuqa.operations import samples
from gpuqa.video import FrameBatch, VideoFormat, sample_dtype

NAMES = ["psnr", "ssim", "ssim_ffmpeg", "ms_ssim", "bi_psnr", "sup_diff", "mean_diff", "vqm"]


class Operations(TorchDispatchMode):
    """Records the operations that run, and the types that they give."""

    def __init__(self):
        super().__init__()
        self.names, self.dtypes = set(), set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        self.names.add(function.overloadpacket.__name__)
        self.dtypes.add(getattr(result, "dtype", None))
        return result


@pytest.mark.parametrize(("bits", "has_float64"), [(8, True), (10, False)])
def test_metrics_stay_on_a_pretend_gpu_and_never_wait_for_it(monkeypatch, bits, has_float64):
    """A fake tensor has no values, so reading one raises, as does mixing devices."""
    device = "cuda:1"
    monkeypatch.setattr("gpuqa.devices.choice._checked", str)
    monkeypatch.setattr(torch.cuda, "device", nullcontext)
    if not has_float64:  # Not every build of torch can fake MPS itself.
        monkeypatch.setattr(samples, "_DEVICES_WITHOUT_FLOAT64", ("cuda",))
    video_format = VideoFormat(176, 168, "grey", bits)
    with FakeTensorMode(), Operations() as seen:
        luma = torch.empty(2, 168, 176, dtype=sample_dtype(video_format), device=device)
        batch = FrameBatch((luma,), video_format)
        with metrics.MetricSet(NAMES, video_format, device=device, backend="torch", batch_size=2) as running:
            running.update(batch, batch)
        mean = metrics.Accumulator("psnr", bits=bits)
        mean.update(luma, luma)
        scores = [metrics.score(name, luma, luma, bits=bits) for name in NAMES]
        scores += [metrics.ssim_map(luma, luma, bits=bits, downscale=3), mean.compute()]
    assert {score.device for score in scores} == {luma.device}
    assert (torch.float64 in seen.dtypes) == has_float64
    # TF32 and autocast act on these alone.
    assert not {name for name in seen.names if "conv" in name or name.endswith(("mm", "matmul", "dot"))}


@pytest.mark.parametrize("bits", [8, 16])
def test_float32_as_on_mps_is_precise_enough(monkeypatch, noisy_pair, bits):
    pairs = [
        noisy_pair((170, 180), bits),
        [2**bits - 1 - each // 64 for each in noisy_pair((170, 180), bits)],
    ]

    def scores():
        return [metrics.score(name, *pair, bits=bits, backend="torch") for name in NAMES for pair in pairs]

    expected = torch.stack(scores())
    monkeypatch.setattr(samples, "_DEVICES_WITHOUT_FLOAT64", ("cpu",))
    torch.testing.assert_close(torch.stack(scores()), expected.float(), atol=5e-6, rtol=1e-6)


@pytest.mark.parametrize("name", ["psnr", "ssim", "ms_ssim", "ssim_ffmpeg", "vqm"])
def test_autocast_changes_no_bit(noisy_pair, name):
    ref, dist = (torch.from_numpy(each).float() for each in noisy_pair((161, 161)))
    expected = metrics.score(name, ref, dist, bits=8, backend="torch")
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(metrics.score(name, ref, dist, bits=8, backend="torch"), expected)
