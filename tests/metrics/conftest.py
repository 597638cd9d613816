import numpy as np
import pytest
import torch

from gpuqa.metrics import BACKENDS, METRICS, MetricSet
from gpuqa.video import FrameBatch


@pytest.fixture(params=["torch", "numba"])
def backend(request):
    return request.param


@pytest.fixture(scope="session")
def noisy_pair():
    """A textured reference and a noisier copy of it, as NumPy arrays."""

    def make(shape, bits=8, seed=0):
        random, peak = np.random.default_rng(seed), 2**bits - 1
        y, x = np.indices(shape[-2:])
        ref = 0.5 + 0.3 * np.sin(x / 9) * np.cos(y / 13) + random.normal(0, 0.05, shape)
        dist = 0.95 * ref + random.normal(0, 0.03, shape)
        return [(each.clip(0, 1) * peak).round().astype("u1" if bits == 8 else "u2") for each in (ref, dist)]

    return make


@pytest.fixture(scope="session")
def batches(noisy_pair):
    def make(video_format, frames):
        pairs = [
            noisy_pair((frames, *shape), video_format.bits, seed)
            for seed, shape in enumerate(video_format.plane_shapes)
        ]
        return [
            FrameBatch(tuple(map(torch.from_numpy, side)), video_format) for side in zip(*pairs, strict=True)
        ]

    return make


@pytest.fixture(scope="session")
def run_set():
    def run(names, ref, dist, batch_size=None, **settings):
        step = batch_size or len(ref)
        with MetricSet(names, ref.format, device=ref.device, **settings) as metrics:
            for first in range(0, len(ref), step):
                metrics.update(ref[first : first + step], dist[first : first + step])
            return metrics.finish()

    return run


@pytest.fixture
def register(monkeypatch):
    """Register a metric or a backend for one test."""
    for registry in (METRICS, BACKENDS):
        monkeypatch.setattr(registry, "_items", dict(registry._items))
    return lambda item: (BACKENDS if hasattr(item, "kernels") else METRICS).register(item)


@pytest.fixture(autouse=True)
def one_torch_thread():
    """Torch's threads spin while they wait for each other, which crawls when other tests use the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)
