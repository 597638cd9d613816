import shutil

import pytest

from gpuqa.experiment import LocalPool, load_run, run_experiment


@pytest.fixture(scope="session")
def tiny_source(ffmpeg, tmp_path_factory):
    path = tmp_path_factory.mktemp("source") / "clip.y4m"
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=96x64:r=30,noise=alls=12:allf=t", "-frames:v", 12, path)
    return path


@pytest.fixture
def clip(tiny_source, tmp_path):
    """A copy that the test may change."""
    return shutil.copyfile(tiny_source, tmp_path / "clip.y4m")


@pytest.fixture
def keys(clip):
    """The smallest experiment with a curve: two points."""
    return {
        "metrics": ["psnr"],
        "bitrates": [100, 300],
        "sequences": [{"path": clip}],
        "codecs": {"x264": {"encoder": "libx264"}},
    }


@pytest.fixture(scope="session")
def pool(tmp_path_factory):
    """Shared, since each new worker takes a second to load its kernels."""
    with LocalPool(2, device="cpu", scratch=tmp_path_factory.mktemp("scratch")) as shared_pool:
        yield shared_pool


@pytest.fixture
def run(pool, tmp_path):
    """Run into the test's folder, and give the outcome and the points."""

    def call(experiment, out="out", **options):
        outcome = run_experiment(experiment, tmp_path / out, **{"executor": pool, **options})
        return outcome, load_run(tmp_path / out).points

    return call


@pytest.fixture(scope="session")
def same_points():
    """Assert that two runs agree exactly in all but their times."""
    import pandas as pd

    def check(first, second):
        tables = (points.drop(columns="encode_seconds") for points in (first, second))
        pd.testing.assert_frame_equal(*tables, check_exact=True)

    return check
