"""Where a comparison is scored: the device, the size of its batches, and the engines on it."""

import math
from collections.abc import Sequence
from contextlib import ExitStack

from gpuqa.core.errors import GpuError
from gpuqa.core.machine import core_count
from gpuqa.metrics.runtime.choice import first_kernel_fault
from gpuqa.metrics.runtime.plan import Plan
from gpuqa.scoring.engine import BatchLimit, Engine
from gpuqa.scoring.planning import rgb_pair
from gpuqa.video.devices.batches import default_batch_size
from gpuqa.video.devices.choice import DeviceChoice, is_gpu_running, made_current, may_use_gpu
from gpuqa.video.limits import check_batch_size
from gpuqa.video.pairing.inputs import Pairing, Step

_GPU_START_SECONDS = 3  # Loading torch alone takes 2 to 4.
# Quick metrics get longer batches on the CPU, or Python would take a third of their time.
_CPU_BATCH_SECONDS, _MOST_CPU_FRAMES = 0.05, 32

PlansByInput = Sequence[Sequence[Plan]]


class Engines(ExitStack):
    """One engine for each version of the reference, in YUV or in RGB, with the inputs that meet it."""

    def __init__(
        self, pairs: Pairing, by_input: PlansByInput, device: str, batch_size: int | None, threads: int | None
    ) -> None:
        super().__init__()
        groups: dict[tuple[int, bool], dict[int, Plan]] = {}
        for at, (each, plans) in enumerate(zip(pairs.inputs, by_input, strict=True)):
            for plan in plans:
                groups.setdefault((each.version, plan.setup.colour.rgb), {})[at] = plan
        with ExitStack() as stack:
            stack.enter_context(made_current(device))
            self.device, self.limit = device, _batch_limit(pairs, _flat(by_input), device, batch_size)
            self._engines = [
                (
                    stack.enter_context(Engine([*members.values()], device, self.limit, threads)),
                    [*members],
                    is_rgb,
                )
                for (_, is_rgb), members in groups.items()
            ]
            self.push(stack.pop_all())

    def add(self, step: Step) -> None:
        for engine, members, is_rgb in self._engines:
            engine.add([rgb_pair(step.pairs[at]) if is_rgb else step.pairs[at] for at in members])

    def serving(self, index: int) -> list[tuple[Engine, int]]:
        """The engines that score an input, each with the input's place in it."""
        return [(engine, members.index(index)) for engine, members, _ in self._engines if index in members]


def start_engines(
    pairs: Pairing, by_input: PlansByInput, devices: DeviceChoice, batch_size: int | None, threads: int | None
) -> Engines:
    """Start the decoders, and then the engines on the first device where they work."""
    plans = _flat(by_input)
    is_for_cpu = devices.name == "auto" and not pairs.nvdec and _is_short(pairs, plans, threads)
    pairs.start(max(plan.neighbours for plan in plans), not is_for_cpu and may_use_gpu(devices.name))
    while True:
        device = "cpu" if is_for_cpu else devices.best(needs_triton=True)  # Decoders run while torch loads.
        try:
            if devices.is_optional and device.startswith("cuda"):
                _require_kernels(plans, device)
            engines = Engines(pairs, by_input, device, batch_size, threads)
        except Exception as error:
            if pairs.nvdec or not devices.give_up(error):  # NVDEC's frames cannot follow to another GPU.
                raise
        else:
            devices.announce(device)
            return engines


def _flat(by_input: PlansByInput) -> list[Plan]:
    return [plan for own in by_input for plan in own]


def _require_kernels(plans: Sequence[Plan], device: str) -> None:
    """The torch code that would stand in for a kernel can be slower than the CPU."""
    with made_current(device):
        for plan in plans:
            if fault := first_kernel_fault(plan, device):
                raise GpuError(fault)


def _is_short(pairs: Pairing, plans: Sequence[Plan], threads: int | None) -> bool:
    """Whether the CPU would be done before a GPU had started. Decoding takes the same time for either."""
    seconds = (pairs.expected_frames or math.inf) * sum(plan.cpu_seconds for plan in plans)
    return seconds / (threads or core_count()) < _GPU_START_SECONDS and not is_gpu_running()


def _batch_limit(pairs: Pairing, plans: Sequence[Plan], device: str, given: int | None) -> BatchLimit:
    largest = max((each.match.format for each in pairs.inputs), key=lambda one: one.frame_bytes)
    inputs = len(pairs.inputs) + len({each.version for each in pairs.inputs})
    if given is not None:
        check_batch_size(given, largest, inputs)
        return BatchLimit(given, device)
    frames = default_batch_size(largest, device, inputs)
    seconds = sum(plan.cpu_seconds for plan in plans) if device == "cpu" else math.inf
    in_views = min(int(_CPU_BATCH_SECONDS / seconds), _MOST_CPU_FRAMES) if seconds else 0
    return BatchLimit(max(frames, in_views), device, copied=frames)
