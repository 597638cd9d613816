from functools import partial

import numpy as np
import pytest
import torch
from gpuqa_kernels.cpu.adm import adm
from gpuqa_kernels.cpu.differences import differences
from gpuqa_kernels.cpu.native.launch import address_of, aligned
from gpuqa_kernels.cpu.vif import vif
from gpuqa_kernels.frames import ALL_DISTORTED, Frames

from gpuqa.metrics import ssim
from gpuqa.metrics.builtin.vmaf.operations import ADM, VIF
from gpuqa.metrics.runtime.selftest import kernel_fault
from gpuqa.operations.verify import Case, find_fault

CPU = torch.device("cpu")


@pytest.mark.parametrize(
    "depths", [(8, 10, 16), pytest.param((9, 11, 12, 13, 14, 15), marks=pytest.mark.slow)], ids=str
)
def test_kernels_agree_with_the_definition_on_every_content(trial_of, depths):
    assert kernel_fault(trial_of("numba"), depths=depths) is None


def test_every_remainder_of_a_vector_is_handled(trial_of):
    trial = trial_of("numba")
    for turn, options in enumerate(trial.option_sets()):
        least = trial.least_side(options)
        extras = range(3) if least > 100 else range(135) if least < 12 else range(0, 270, 7)
        extras = extras[:: 5 if turn and len(extras) > 3 else 1]
        content = "random" if trial.operations[-1].content == "similar" else trial.operations[-1].content
        cases = [
            Case(content, least + extra % 9, least + extra, 8 + extra % 3 * 2, frames=1) for extra in extras
        ]
        assert find_fault(trial.kernel, trial.operations, cases, CPU, options) is None


@pytest.mark.parametrize("bits", [8, 10, 16])
def test_nothing_overflows_at_8k(trial_of, check_8k, bits):
    check_8k(trial_of("numba"), bits)


def test_no_byte_outside_a_plane_is_touched(trial_of, fenced, run_kernel):
    trial = trial_of("numba")
    for options in trial.option_sets():
        for bits, extra in ((8, 0), (8, 37), (10, 5), (16, 66)):
            least = trial.least_side(options)
            case = Case("random", least + extra % 4, least + extra, bits)
            for at_end in (False, True):
                found = run_kernel(trial, case, options, place=partial(fenced, at_end=at_end))
                assert found == run_kernel(trial, case, options)


def test_sixteen_bit_samples_may_sit_at_odd_addresses(trial_of, run_kernel):
    def shifted(plane):
        odd = torch.frombuffer(bytearray(1) + plane.numpy().tobytes(), dtype=torch.uint16, offset=1)
        assert odd.data_ptr() % 2
        return odd.view(plane.shape)

    trial, case = trial_of("numba"), Case("random", 323, 330, 10)
    assert run_kernel(trial, case, place=shifted) == run_kernel(trial, case)


def test_samples_above_the_peak_are_safe(trial_of, run_kernel):
    trial, case = trial_of("numba"), Case("random", 323, 330, 10, frames=1)
    wild = run_kernel(trial, case, place=lambda plane: torch.from_numpy(plane.numpy() * 64))
    assert len(wild) == len(run_kernel(trial, case))


@pytest.mark.parametrize("frames", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_threads_change_no_sum(trial_of, run_kernel, frames):
    trial = trial_of("numba")
    case = Case(trial.operations[-1].content, 701, 803, frames=frames)
    for options in trial.option_sets():
        expected = pytest.approx(run_kernel(trial, case, options), rel=1e-14, abs=1e-13)
        assert run_kernel(trial, case, options, threads=2) == expected
        assert run_kernel(trial, case, options, threads=7) == expected


def test_flat_areas_with_very_different_errors_stay_near_the_definition():
    """The worst case for float32: one offset cannot centre both areas, and no rounding averages out."""
    ref, dist = np.full((2, 154, 138), 235, np.uint8)
    ref[:98] = 16
    assert abs(ssim(ref, dist, backend="numba") - ssim(ref, dist, backend="torch")) < 5e-5


def test_planes_that_do_not_match_are_refused():
    planes = np.zeros((2, 16, 16), np.uint8)
    for other in (planes[:1], planes[:, :15], planes.astype(np.uint16)):
        with pytest.raises(ValueError, match="must be alike"):
            differences(Frames([planes], [other], 255))


def test_an_array_s_address_is_numpy_s_own():
    whole = np.zeros((4, 9), np.uint16)
    for array in (
        whole,
        whole[1:, 3:],
        whole[::-1],
        np.frombuffer(b"12345", np.uint8, offset=2),
        aligned(whole),
    ):
        assert address_of(array) == array.ctypes.data
    assert aligned(whole[:, 1:]).ctypes.data % 64 == 0


@pytest.mark.parametrize(("kernel", "options"), [(vif, VIF.cases[0]), (adm, ADM.cases[1])])
def test_each_of_several_videos_gets_the_sums_that_it_has_alone(kernel, options):
    ref = Case("similar", 110, 300).pictures(CPU)[0].numpy()
    videos = [[Case("similar", 110, 300, padding=at, seed=at).pictures(CPU)[1].numpy()] for at in range(6)]
    shared = {ALL_DISTORTED: videos}
    for planes in videos[::-1]:
        together = kernel(Frames([ref], planes, 255, options, shared=shared))
        assert together.tolist() == kernel(Frames([ref], planes, 255, options)).tolist()
