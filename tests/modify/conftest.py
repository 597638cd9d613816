import numpy as np
import pytest
import torch

from gpuqa.modify import modify
from gpuqa.video import FrameBatch


@pytest.fixture(scope="session")
def random_planes():
    """One [frames, height, width] array for each plane, with padded rows as a decoder's are."""

    def make(format, frames):
        generator = np.random.default_rng(1)
        return [
            generator.integers(0, format.peak + 1, (frames, height, width + 3), format.dtype)[..., :width]
            for height, width in format.plane_shapes
        ]

    return make


@pytest.fixture(scope="session")
def joined():
    def join(batches):
        planes = zip(*(batch.planes for batch in batches), strict=True)
        return [np.concatenate([part.cpu().numpy() for part in parts]) for parts in planes]

    return join


@pytest.fixture(scope="session")
def modified(joined):
    def call(planes, format, analyzer, level, *, seed=0, batch_size=4, device="cpu"):
        whole = FrameBatch(tuple(map(torch.from_numpy, planes)), format).to(device)
        batches = (whole[start : start + batch_size] for start in range(0, len(whole), batch_size))
        return joined(modify(batches, analyzer, level, seed=seed, frame_count=len(whole)))

    return call
