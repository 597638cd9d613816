import numpy as np
import pytest

import gpuqa
from gpuqa.video import open_video


@pytest.fixture
def psnr():
    """The result of comparing two files by PSNR."""
    return lambda ref, dist, **options: gpuqa.compare(ref, dist, ["psnr"], device="cpu", **options).results[0]


@pytest.fixture
def identical(psnr):
    """Check that every plane of every frame is the same, and return the result."""

    def check(ref, dist, **options):
        result = psnr(ref, dist, **options)
        errors = {name: pooled["max"] for name, pooled in result.summary.items() if name.startswith("mse")}
        assert errors and not any(errors.values()), errors
        return result

    return check


@pytest.fixture
def samples():
    """All of a file's samples, as gpuqa reads them, in the order of a raw file."""

    def read(path, **options):
        with open_video(path, **options) as video:
            return np.concatenate(
                [plane.ravel() for frame in video.frames() for plane in frame.picture.planes]
            )

    return read
