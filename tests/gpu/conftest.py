import warnings
from contextlib import ExitStack

import numpy as np
import pytest
import torch

import gpuqa


@pytest.fixture
def gpus(monkeypatch):
    """Puts stand-in GPUs in place, given the bytes of each. Any race on them fails the test."""
    pytest.importorskip("triton")
    from tests.standins.cuda.machine import Machine

    if torch.cuda.is_available():
        pytest.skip("cannot stand in for a GPU that is there")
    machines = []

    def install(*memories):
        machines.append(stack.enter_context(Machine(memories or [8 << 30]).installed(monkeypatch)))
        return machines[-1]

    with ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("error", "the triton kernel")
        yield install
    assert [str(race) for machine in machines for race in machine.timeline.races[:1]] == []


@pytest.fixture(scope="session")
def encoded_clip(encode, moving_clip):
    return encode(moving_clip, "encoded.mp4", "-c:v libx264 -crf 30")


@pytest.fixture(scope="session")
def as_on_the_cpu():
    """Compare on a GPU, assert that the scores are those of the CPU, and give the comparison."""

    def compare(ref, dist, metrics="psnr", device="cuda", nvdec=False, error=1e-6, **options):
        found = gpuqa.compare(ref, dist, metrics, device=device, nvdec=nvdec, **options)
        expected = gpuqa.compare(ref, dist, metrics, device="cpu", **options)
        assert found.device.startswith("cuda") and set(found.backends.values()) <= {"triton", "libvmaf"}
        for ours, theirs in zip(found.results, expected.results, strict=True):
            assert ours.per_frame.keys() == theirs.per_frame.keys()
            for column, values in theirs.per_frame.items():
                np.testing.assert_allclose(
                    ours.per_frame[column],
                    values,
                    rtol=1e-6,
                    atol=0.005 if "vmaf" in column else error,
                    err_msg=column,
                )
        return found

    return compare
