import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from gpuqa.modify import MODIFICATIONS, modify, synthesize
from gpuqa.video import FrameBatch, VideoFormat, sample_dtype

FORMATS = [VideoFormat(67, 49), VideoFormat(64, 48, "422", 10), VideoFormat(50, 50, "444", 16)]
ANALYZERS = ["decimation", "noise_frames", "noise_inserts", "noise_blocks"]


def assert_on_cuda(batches, format, frames):
    assert sum(map(len, batches)) == frames
    kinds = {(plane.device.type, plane.dtype) for batch in batches for plane in batch.planes}
    assert kinds == {("cuda", sample_dtype(format))}


# A fake tensor has no values, so these also fail on any op that would wait for the device to read one.
@pytest.mark.parametrize("format", FORMATS[:2], ids=str)
@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_modifications_stay_on_a_pretend_gpu(analyzer, format):
    with FakeTensorMode():
        planes = (
            torch.empty((5, *shape), dtype=sample_dtype(format), device="cuda:0")
            for shape in format.plane_shapes
        )
        result = list(modify([FrameBatch(tuple(planes), format)], analyzer, 2, frame_count=5))
    assert_on_cuda(result, format, MODIFICATIONS.get(analyzer).output_frames(2, 5))


def test_motion_stays_on_a_pretend_gpu():
    format = VideoFormat(32, 32, "grey", 10)
    with FakeTensorMode():
        motion = MODIFICATIONS.get("motion")
        result = list(
            motion.generate(format, 1, frames=5, seed=0, device=torch.device("cuda:0"), batch_size=3)
        )
    assert_on_cuda(result, format, 5)


@pytest.mark.gpu
@pytest.mark.parametrize("format", FORMATS, ids=str)
@pytest.mark.parametrize("analyzer", ANALYZERS)
def test_a_gpu_modifies_to_the_same_bytes(random_planes, modified, analyzer, format):
    source = random_planes(format, 9)
    np.testing.assert_equal(*(modified(source, format, analyzer, 3, device=name) for name in ("cuda", "cpu")))


@pytest.mark.gpu
@pytest.mark.parametrize("format", FORMATS, ids=str)
def test_a_gpu_synthesizes_the_same_bytes(joined, format):
    np.testing.assert_equal(
        *(joined(synthesize(format, 4, frames=30, device=name)) for name in ("cuda", "cpu"))
    )
