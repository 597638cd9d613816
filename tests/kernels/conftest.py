import ctypes
import mmap
from dataclasses import replace

import numpy as np
import pytest
import torch
from gpuqa_kernels.frames import Frames

from gpuqa.metrics.listing import OPERATIONS
from gpuqa.metrics.runtime.selftest import KernelCheck, plan_checks
from gpuqa.operations.backends import NUMBA, TRITON
from gpuqa.operations.functions import map_planes
from gpuqa.operations.sums import to_host

# From the declarations, without those that only leave out a part of a fused kernel's result.
_LINKED = dict.fromkeys(
    "+".join(each.operations)
    for each in (*NUMBA.kernels_for(OPERATIONS.values()), *TRITON.kernels_for(OPERATIONS.values()))
)
KERNELS = [name for name in _LINKED if not any(other.endswith(f"+{name}") for other in _LINKED)]


@pytest.fixture(params=KERNELS)
def trial_of(request):
    """Runs a test for each kernel: gives its trial on a backend and a device."""

    def find(backend, device="cpu"):
        trials, _ = plan_checks([torch.device(device)], backend)
        return next(trial for trial in trials if trial.name == request.param)

    return find


@pytest.fixture(
    params=TRITON.kernels_for(OPERATIONS.values()), ids=lambda kernel: "+".join(kernel.operations)
)
def triton_trial(request):
    """Runs a test for each Triton kernel, on host memory."""
    return KernelCheck(
        torch.device("cpu"), TRITON, request.param, tuple(map(OPERATIONS.get, request.param.operations))
    )


@pytest.fixture
def fenced_bytes():
    """Copies bytes to memory that starts or ends at pages which crash whoever touches them."""
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int

    def place(values, at_end, writable=False):
        fence, room = 16 * mmap.PAGESIZE, -(-len(values) // mmap.PAGESIZE) * mmap.PAGESIZE
        memory = np.frombuffer(mmap.mmap(-1, room + 2 * fence), np.uint8)
        start = fence + (room - len(values)) * at_end
        copy = memory[start : start + len(values)]
        copy[:] = values
        assert protect(memory.ctypes.data, room + 2 * fence, 0) == 0
        assert protect(memory.ctypes.data + fence, room, mmap.PROT_READ | mmap.PROT_WRITE * writable) == 0
        return copy

    return place


@pytest.fixture
def fenced(fenced_bytes):
    """The same for a tensor, which becomes read-only."""

    def place(tensor, at_end):
        samples = tensor.numpy()
        copy = fenced_bytes(samples.ravel().view(np.uint8), at_end)
        return torch.from_numpy(copy.view(samples.dtype).reshape(samples.shape))

    return place


def _flat(result):
    tables = result if isinstance(result, tuple) else [result]
    return [value for table in tables for value in to_host(table).ravel().tolist()]


@pytest.fixture
def run_kernel():
    """All of a kernel's sums on a case, as one flat list. `place` may move each plane first."""

    def run(trial, case, options=None, threads=1, place=lambda plane: plane):
        frames = case.frames_for(trial.operations[-1], options or trial.option_sets()[0], trial.device)
        return _flat(trial.kernel.function(replace(map_planes(frames, place), threads=threads)))

    return run


@pytest.fixture
def check_8k():
    """White against black at 8K gives the largest sums that there can be, and they have closed forms."""

    def check(trial, bits):
        peak, samples = 2**bits - 1, 7680 * 4320
        rows = np.array([[[peak] * 7680], [[0] * 7680]], "u1" if bits == 8 else "u2")
        if trial.name == "bi_psnr":
            rows[0, 0, 0] = peak - 1  # Too rare to move the rounded mean.
        ref, dist = torch.from_numpy(rows).to(trial.device).expand(2, 4320, 7680).split(1)
        differences = [samples * peak**2, samples * peak, samples * peak, peak, peak]
        ssim, box_ssim = (pytest.approx(c1 / (1 + c1), abs=5e-6) for c1 in (1e-4, 1e-4 / 64))
        dc_error = (255 / 128) ** 0.65 / 8
        expected = {
            "differences": differences,
            "differences+ssim_ffmpeg": [*differences, box_ssim],
            "ssim": [ssim],
            "ms_ssim": [1, 1, 1, 1, ssim],
            "bi_psnr": [4320],
            "vif": pytest.approx([1] * 12, abs=1e-5),
            "adm": [0] * 36,
            "motion": pytest.approx([256 * peak / (peak + 1)], abs=0.002),
            "cambi": [0] * 5,
            "speed": [0] * 4,
            "vqm": pytest.approx([dc_error / 64, dc_error], rel=1e-5),
        }
        if trial.name not in expected:
            pytest.skip("has no closed form here")
        options = trial.option_sets()[0]
        across, down = options.get("subsampling", (0, 0))
        planes = ([luma, *[luma[:, :: 1 << down, :: 1 << across]] * 2] for luma in (ref, dist))
        frames = Frames(*planes, peak, options, earlier=[Frames([dist], [dist], peak)])
        # With the activity of a jump from black, and the gain of a picture twice as wide as UHD.
        expected["xpsnr"] = pytest.approx(
            [(samples / n * peak / 2 * (peak + 1) / 8) ** 0.5 for n in (1, 4, 4)]
        )
        if trial.name not in expected:  # Flat pictures score alike at any size, but for SSIMULACRA2's edges.
            step, tolerance = (16, 0.3) if trial.name == "ssimulacra2" else (120, 1e-4)
            small = map_planes(frames, lambda plane: plane[:, ::step, ::step].cpu())
            expected[trial.name] = pytest.approx(_flat(trial.operations[-1].function(small)), rel=tolerance)
        found = _flat(trial.kernel.function(frames))
        assert found == (
            pytest.approx(expected["adm"], abs=1e-9) if trial.name == "adm" else expected[trial.name]
        )

    return check
