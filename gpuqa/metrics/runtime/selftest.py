"""Checking and timing every backend that this machine can run."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from gpuqa_kernels.frames import Frames

from gpuqa.core import GpuqaError
from gpuqa.devices import usable_gpus
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.listing import OPERATIONS
from gpuqa.operations import (
    BACKENDS,
    CONTENTS,
    TORCH,
    TRITON,
    Backend,
    Case,
    Kernel,
    Operation,
    Options,
    find_fault,
    map_planes,
    naming_failures,
    why_unavailable,
)

_DEPTHS = (8, 10, 12, 16)
_REAL_HEIGHT, _REAL_WIDTH = 1080, 1920
_SECONDS_FOR_A_RATE = 0.2
_SAMPLES_IN_A_TIMED_BATCH = 1 << 24


@dataclass(frozen=True)
class KernelCheck:
    """One kernel on one device, with its operations."""

    device: torch.device
    backend: Backend
    kernel: Kernel
    operations: tuple[Operation, ...]

    @property
    def name(self) -> str:
        return "+".join(self.kernel.operations)

    @property
    def interpreted(self) -> bool:
        return self.backend is TRITON and os.environ.get("TRITON_INTERPRET") == "1"

    @property
    def is_definition(self) -> bool:
        """What the others are held to. There is nothing to check it against."""
        return self.backend is TORCH and self.device.type == "cpu"

    def option_sets(self) -> Sequence[Options]:
        return self.operations[-1].cases

    def least_side(self, options: Options) -> int:
        return max(operation.least_side(options) for operation in self.operations)


def local_devices() -> list[torch.device]:
    names = ["cpu", *(f"cuda:{index}" for index in usable_gpus())]
    return [torch.device(name) for name in names + ["mps"] * torch.backends.mps.is_available()]


def plan_checks(
    devices: Sequence[torch.device], backend: str | None = None, names: Sequence[str] = ()
) -> tuple[list[KernelCheck], list[str]]:
    """The trials of one backend or all, for the named metrics or all; and notes on what is left out."""
    metrics = [METRICS.get(name) for name in names] or list(METRICS)
    defining = {operation.name: operation for metric in metrics for operation in metric.operations}
    defining |= {} if names else OPERATIONS  # The conversions belong to no metric.
    notes = [f"{name}: {why}" for kind in (METRICS, BACKENDS) for name, why in kind.failures().items()]
    trials = []
    for candidate in BACKENDS if backend in (None, "auto") else [BACKENDS.get(str(backend))]:
        reasons = {device: why_unavailable(candidate, device) for device in devices}
        if all(reasons.values()):
            notes.append(f"{candidate.name} is not checked: {reasons[devices[-1]]}")
        kernels = (
            [Kernel((name,), operation.function) for name, operation in defining.items()]
            if candidate is TORCH
            else candidate.kernels_for(defining.values())
        )
        trials += [
            KernelCheck(
                device, candidate, kernel, tuple(defining[operation] for operation in kernel.operations)
            )
            for device in devices
            for kernel in kernels
            if not reasons[device] and defining.keys() >= set(kernel.operations)
        ]
    is_only_end_to_end = not defining and backend in (None, "auto")  # As for cvvdp, which has no kernel.
    if not trials and not is_only_end_to_end:
        cause = notes[-1] if notes else "no kernel computes those metrics"
        raise GpuqaError(f"nothing to check ({cause}); name other metrics, backends or devices")
    return trials, notes


def kernel_fault(trial: KernelCheck, depths: Sequence[int] = _DEPTHS) -> str | None:
    """The first way in which the kernel fails or departs from the definition; None if there is none."""
    for options in trial.option_sets():
        pictures = kernel_cases(trial, options, depths)
        if fault := find_fault(trial.kernel, trial.operations, pictures, trial.device, options):
            return fault
    return None


def kernel_cases(trial: KernelCheck, options: Options, depths: Sequence[int] = _DEPTHS) -> list[Case]:
    """Every content at every depth, in layouts that take turns; then a real height, and a real width."""
    if trial.is_definition:
        return []
    least = trial.least_side(options)
    side = -(-least // 32) * 32
    # Triton compiles other code for each of the width, the rows and the frames being a multiple of 16.
    shapes = [
        (least + 26, least + 140, 3),
        (least, least, 0),
        (side + 16, side + 128, 16),
        (side, side + 22, 0),
    ]
    kinds = [(bits, False) for bits in depths] + [(8, True)]
    found = []
    for turn, (bits, as_float) in enumerate(kinds):
        # The interpreter is slow.
        for at, content in enumerate([CONTENTS[turn % len(CONTENTS)]] if trial.interpreted else CONTENTS):
            height, width, padding = shapes[(turn + at) % len(shapes)]
            found.append(Case(content, height, width, bits, padding, as_float=as_float))
    if not trial.interpreted:
        busiest = trial.operations[-1].content
        found.append(Case(busiest, max(_REAL_HEIGHT, side), side, depths[0], frames=1))
        found.append(Case(busiest, side, max(_REAL_WIDTH, side), depths[-1], frames=1))
    return [case for case in found if case.dtype in trial.kernel.dtypes]


def planes_per_second(trial: KernelCheck, height: int, width: int) -> float | None:
    """The rate on 8-bit planes that are already on the device; None where a rate would mean nothing."""
    options = trial.option_sets()[0]
    if (
        trial.interpreted
        or min(height, width) < trial.least_side(options)
        or "uint8" not in trial.kernel.dtypes
    ):
        return None
    frames = 1 if trial.backend is TORCH else max(1, _SAMPLES_IN_A_TIMED_BATCH // (height * width))
    batch, place = timed_batch(trial, options, frames, height, width), f"{trial.name} on {trial.backend.name}"
    with (
        naming_failures(place, "try a smaller size"),
        torch.no_grad(),
        trial.operations[-1].opened(options, trial.device) as batch.resource,
    ):
        return frames * calls_per_second(lambda: trial.kernel.function(batch), trial.device)


def timed_batch(trial: KernelCheck, options: Options, frames: int, height: int, width: int) -> Frames:
    """Copies of the 8-bit picture that gives the kernel most to do, on its device."""
    operation = trial.operations[-1]
    if "shape" in options:  # The scaler is timed on a ladder's usual step up to this size.
        options, height, width = {"shape": (height, width)}, max(1, 2 * height // 3), max(1, 2 * width // 3)
    single = Case(operation.content, height, width, frames=1).frames_for(operation, options, trial.device)
    batch = map_planes(single, lambda plane: plane.repeat(frames, 1, 1))
    batch.threads = torch.get_num_threads()
    return batch


def calls_per_second(
    work: Callable[[], object], device: torch.device, seconds: float = _SECONDS_FOR_A_RATE
) -> float:
    """The steady rate of `work`, after one call to warm up. Work queued on a GPU is waited for."""
    wait = torch.get_device_module(device).synchronize
    arguments = [device] if device.type == "cuda" else []
    work()
    calls = 1
    while True:
        wait(*arguments)
        start = time.perf_counter()
        for _ in range(calls):
            work()
        wait(*arguments)
        if (elapsed := time.perf_counter() - start) >= seconds:
            return calls / elapsed
        calls = max(2 * calls, min(100 * calls, int(1.1 * calls * seconds / max(elapsed, 1e-9))))
