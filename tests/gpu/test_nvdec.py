import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from gpuqa import GpuqaError
from gpuqa.video.reading.nvdec import Nvdec
from tests.standins.nvdec import build_libraries


@pytest.mark.skipif(sys.platform != "linux" or torch.cuda.is_available(), reason="needs Linux with no GPU")
def test_nvdec_on_stand_in_driver_libraries(program, tmp_path):
    """In another process, since a library cannot be unloaded."""
    build_libraries(program("gcc"), tmp_path)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        Path(__file__).with_name("on_the_driver.py"),
    ]
    done = subprocess.run(
        command, env=os.environ | {"LD_LIBRARY_PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 0 and "skipped" not in done.stdout, done.stdout + done.stderr


def test_nvdec_needs_a_gpu():
    with pytest.raises(GpuqaError, match="--nvdec needs an NVIDIA GPU"):
        Nvdec(torch.device("cpu"))
