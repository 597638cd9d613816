"""Every buffer that a CPU kernel is given, its launcher's own included, lies against a forbidden page."""

import ctypes
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from gpuqa_kernels.cpu import cambi
from gpuqa_kernels.cpu.native import launch

from gpuqa.operations.verify import Case


def _owner(array):
    """All of the allocation, since a kernel may use the padding of its launcher's rows."""
    return _owner(array.base) if isinstance(array.base, np.ndarray) else array


def _moved(array, place):
    """The same view of a copy of the allocation. A view of a tensor has only the bytes that it spans."""
    low, high = np.lib.array_utils.byte_bounds(_owner(array))
    copy = place(np.frombuffer(ctypes.string_at(low, high - low), np.uint8))
    return np.ndarray(array.shape, array.dtype, copy, array.ctypes.data - low, array.strides)


def _fence_buffers(patch, place):
    """Gives a list that grows with each launch."""
    run, launches = launch.run_kernel, []

    def run_fenced(kernel, ref, dist, out, parts, settings, scratch_bytes, threads, others=()):
        def call(job, packed):
            moved = place(np.frombuffer(packed, np.uint8))
            kernel(job, ctypes.c_char_p(moved.ctypes.data))
            launches.append(kernel)

        scratch = place(np.full(scratch_bytes, 0xFF, np.uint8), writable=True)  # As floats, these are NaNs.
        patch.setattr(launch, "_scratch", SimpleNamespace(address=lambda size: scratch.ctypes.data))
        given = out, *others  # SSIMULACRA2 writes its next scale to some of the others.
        copies = [_moved(each, partial(place, writable=True)) for each in given]
        ref, dist = _moved(ref, place), _moved(dist, place)
        run(call, ref, dist, copies[0], parts, settings, scratch_bytes, threads, copies[1:])
        for array, copy in zip(given, copies, strict=True):
            array[...] = copy

    for module in (launch, cambi):
        patch.setattr(module, "run_kernel", run_fenced)
    return launches


@pytest.mark.parametrize(
    ("extras", "depths"),
    [
        pytest.param([(0, 0), (7, 33), (33, 7)], [8, 16], id="few"),
        pytest.param(
            [(extra % 18, extra) for extra in range(66)] + [(extra, 0) for extra in range(1, 18)],
            [8, 10, 16],
            id="many",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_smallest_pictures_stay_inside_every_buffer(trial_of, fenced_bytes, run_kernel, extras, depths):
    """A fault here crashes the process, and the traceback names the launcher."""
    trial = trial_of("numba")
    for options in trial.option_sets():
        least = trial.least_side(options)
        if trial.name == "speed":  # Its checks need four blocks, but VMAF gives it as few as one.
            least = least // 2 - 1
        for turn, (rows, columns) in enumerate(extras):
            for bits in depths if least < 100 else [depths[turn % len(depths)]]:
                case = Case(trial.operations[-1].content, least + rows, least + columns, bits, frames=1)
                expected = run_kernel(trial, case, options)
                for at_end in (False, True):
                    with pytest.MonkeyPatch.context() as patch:
                        launches = _fence_buffers(patch, partial(fenced_bytes, at_end=at_end))
                        assert run_kernel(trial, case, options) == expected, case
                    assert launches
