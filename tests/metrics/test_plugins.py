import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics import METRICS, Backend, Column, Frames, Kernel, MetricSet, PlaneMetric, StreamMetric, psnr
from gpuqa.video import VideoFormat

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "plugin"
SMALL = VideoFormat(32, 24)


@pytest.fixture(scope="module")
def gpuqa_with_plugins(tmp_path_factory):
    """Runs gpuqa with the example package installed by pip, next to a package that is broken."""
    folder = tmp_path_factory.mktemp("plugins")
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, source], check=True
    )
    broken = site / "broken-1.0.dist-info"
    broken.mkdir()
    (broken / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1.0\n")
    (broken / "entry_points.txt").write_text("[gpuqa.metrics]\nabsent = no_such_module:METRIC\n")

    def run(*arguments):
        command = [sys.executable, "-m", "gpuqa", *map(str, arguments)]
        return subprocess.run(
            command, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
        )

    return run


def test_an_installed_package_adds_metrics_and_a_backend(gpuqa_with_plugins, tmp_path):
    ref = np.full((3, 16, 16), 100, np.uint8)
    dist = ref.copy()
    dist[1, :4], dist[2, :8] = 108, 101
    files = [tmp_path / "ref.yuv", tmp_path / "dist.yuv"]
    ref.tofile(files[0])
    dist.tofile(files[1])
    done = gpuqa_with_plugins(
        *("compare", *files, "--size", "16x16", "--pix-fmt", "gray", "--device", "cpu", "--json", "-"),
        *("-m", "changed,flicker,psnr", "--backend", "numpy", "--metric-option", "changed.tolerance=2"),
    )
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    assert document["backends"] == {"changed": "torch", "flicker": "torch", "psnr": "numpy"}
    scores = document["results"][0]["per_frame"]
    assert (scores["changed_y"], scores["flicker"], scores["mse_y"]) == (
        [0, 25, 0],
        [0, 2, 1.5],
        [0, 16, 0.5],
    )


def test_the_listing_shows_plugins_and_reports_the_broken_one(gpuqa_with_plugins):
    done = gpuqa_with_plugins("list")
    assert done.returncode == 0
    assert all(text in done.stdout for text in ("changed_y", "flicker", "in NumPy", "psnr_y"))
    assert "absent" in done.stderr and "No module named 'no_such_module'" in done.stderr


def crashes(ref, dist, plane):
    raise RuntimeError("ptxas:\n  out of luck")


def is_off_by_one(ref, dist, plane):
    return METRICS.get("psnr").operations[0].function(Frames([ref], [dist], plane.peak)) + 1


@pytest.mark.parametrize(
    ("run", "cause"), [(crashes, "ptxas: out of luck"), (is_off_by_one, "definition gives")]
)
def test_a_kernel_that_fails_its_first_use_is_replaced_with_one_warning(
    register, batches, recwarn, run, cause
):
    register(Backend(name="faulty", description="", kernels=(Kernel(("differences",), run),)))
    ref, dist = batches(SMALL, 2)
    with MetricSet(["psnr"], SMALL, device="cpu", backend="faulty") as metrics:
        metrics.update(ref, dist)
        assert (
            list(metrics.finish()["psnr_y"]) == psnr(ref.planes[0], dist.planes[0], backend="faulty").tolist()
        )
    assert metrics.backends == {"psnr": "numba"}
    assert [note.code for note in metrics.notes] == ["other_backend"]
    (warning,) = recwarn
    assert cause in str(warning.message) and "\n" not in str(warning.message)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"measure": crashes}, "mine on torch failed .RuntimeError: ptxas"),
        ({"measure": lambda ref, dist, plane: torch.tensor(1.0)}, r"shape \(\) for 2 frames"),
        ({"measure": lambda ref, dist, plane: torch.ones(len(ref), 3)}, "must give 1 columns"),
        ({"columns": (Column("mse", "", "lower"),)}, "psnr and mine both give mse_y"),
        ({"operation": "differences"}, "share the operation"),
    ],
)
def test_a_faulty_metric_is_named_in_one_line(register, batches, run_set, fields, message):
    sound = PlaneMetric(name="mine", description="", columns=(Column("mine", "", "lower"),), measure=crashes)
    register(dataclasses.replace(sound, **fields))
    with pytest.raises(GpuqaError, match=message):
        run_set(["psnr", "mine"], *batches(SMALL, 2))


def test_a_stream_that_loses_a_frame_is_refused_and_closed(register, batches, run_set):
    closed = []

    class Lossy:
        def update(self, ref, dist):
            pass

        def finish(self):
            return {"lossy": [1.0]}

        def close(self):
            closed.append(self)

    columns = (Column("lossy", "", "lower"),)
    register(StreamMetric(name="lossy", description="", columns=columns, open=lambda *_: Lossy()))
    with pytest.raises(GpuqaError, match="1 values of lossy for 2 frames"):
        run_set(["lossy"], *batches(SMALL, 2))
    assert len(closed) == 1


def test_a_built_in_operation_cannot_be_redefined(register):
    columns = (Column("mine", "", "lower"),)
    register(
        PlaneMetric(
            name="mine", description="", columns=columns, measure=is_off_by_one, operation="differences"
        )
    )
    with pytest.raises(GpuqaError, match="share the operation"):
        MetricSet(["mine"], VideoFormat(32, 24, bits=10), device="cpu")


def test_no_memory_for_the_first_check_is_one_line(register):
    def starved(ref, dist, plane):
        raise torch.OutOfMemoryError

    register(Backend(name="starved", description="", kernels=(Kernel(("differences",), starved),)))
    with pytest.raises(GpuqaError, match="no memory left"):
        MetricSet(["psnr"], SMALL, device="cpu", backend="starved")
