"""Choosing the kernel for each call: the fastest that works."""

import importlib
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuqa_kernels.frames import Frames

from gpuqa.core import GpuqaError, unknown_name
from gpuqa.operations.backends import AUTOMATIC, BACKENDS, NUMBA, TORCH, TRITON, Backend
from gpuqa.operations.failures import explained, one_line
from gpuqa.operations.functions import FrameFunction, Options, map_planes
from gpuqa.operations.interface import Call, Kernel, Operation
from gpuqa.operations.sums import Sums, as_table

if TYPE_CHECKING:
    from gpuqa_kernels.cpu.native.cache import Verdict

# A definition keeps a dozen float copies of its input, so it gets about one 1080p frame at a time.
_DEFINITION_SAMPLES = 1 << 21

_faults: dict[tuple[Any, ...], str | None] = {}
_checking = threading.RLock()


class Samples(NamedTuple):
    """The kind of input that a kernel is chosen for."""

    device: str
    dtype: str
    bits: int


class ChosenKernel:
    """A kernel, or a definition, and the calls that it serves in one pass."""

    def __init__(self, backend: Backend, function: FrameFunction, calls: Sequence[Call]) -> None:
        self.backend, self.function, self.calls = backend, function, calls
        self.options = {name: value for call in calls for name, value in call.options.items()}
        # gpuqa's own CPU kernels are kept on disk, with the verdict of their check.
        self.is_cached = backend is NUMBA and isinstance(function.target, str)

    def run(self, frames: Frames) -> list[Sums]:
        """The sums `[N, K]` of each call, or the plane that a conversion gives."""
        try:  # Not `reported`, which costs too much for each plane of each frame.
            result = self._define(frames) if self.backend is TORCH else self.function(frames)
            if self.calls[0].operation.gives_plane:
                return [result]
            count = frames.dist[0].shape[0]
            return [as_table(sums, count) for sums in (result if len(self.calls) > 1 else [result])]
        except Exception as error:
            what = f"{self.calls[-1].operation.name} on {self.backend.name}"
            raise explained(error, what, "try another backend, or leave it out")  # noqa: B904

    def _define(self, frames: Frames) -> Sums:
        import torch

        count, height, width = frames.dist[0].shape
        # Tiny pictures count as large as a table of their levels.
        step = max(1, _DEFINITION_SAMPLES // max(height * width, int(frames.peak)))
        if count <= step:
            return self.function(frames)
        return torch.cat([self.function(_part(frames, slice(at, at + step))) for at in range(0, count, step)])


def _part(frames: Frames, some: slice) -> Frames:
    part = map_planes(frames, lambda plane: plane[some])
    return replace(part, numbers=frames.numbers[some], seconds=frames.seconds[some])


def why_unavailable(backend: Backend, device: Any) -> str | None:
    if backend is not NUMBA:  # Which alone can be asked without loading torch.
        import torch

        device = torch.device(device)
    try:
        return backend.unavailable(device)
    except Exception as error:  # A plug-in can fail in any way.
        return f"it failed ({one_line(error)})"


def candidate_backends(name: str, device: str) -> list[Backend]:
    """The backends to try in order before the definition. A backend that is named must be available."""
    if name == TORCH.name:
        return []
    automatic = next(([backend] for backend in AUTOMATIC if not why_unavailable(backend, device)), [])
    if name == "auto":
        if not automatic and str(device).startswith("cuda"):
            slowly = f"{device} runs the metrics in plain torch, which can be slower than the CPU"
            warnings.warn(f"{slowly}: {why_unavailable(TRITON, device)}", RuntimeWarning, stacklevel=1)
        return automatic
    try:
        named = BACKENDS.get(name)
    except GpuqaError:
        if name in BACKENDS.failures():
            raise
        raise unknown_name("backend", name, ["auto", *(backend.name for backend in BACKENDS)]) from None
    if reason := why_unavailable(named, device):
        joint = ", or" if ";" in reason else ";"  # The reason may have a remedy of its own.
        raise GpuqaError(f"backend {name} cannot run on {device}: {reason}{joint} use the backend auto")
    return [named, *(backend for backend in automatic if backend is not named)]


def choose_kernels(
    calls: Sequence[Call], backends: Sequence[Backend], samples: Samples, threads: int = 1
) -> list[ChosenKernel]:
    """Kernels that between them serve each distinct call once, fused ones first."""
    if threads > 1 and NUMBA in backends:
        _compile_ahead(_choose(calls, backends, samples, lambda *_: True), samples, threads)
    return _choose(calls, backends, samples, _passes_first_use)


def _compile_ahead(choices: list[ChosenKernel], samples: Samples, processes: int) -> None:
    from gpuqa_kernels.cpu.native.cache import announce, can_keep

    own = {choice.function: choice for choice in choices if choice.is_cached}.values()
    new = [choice for choice in own if not _verdict(choice, samples).has_passed()]
    if not new or not can_keep():
        return
    from gpuqa.operations.precompile import Warmup, compiling

    new.sort(key=lambda choice: -choice.calls[-1].operation.cpu_nanoseconds)  # The largest kernels first.
    announce([choice.calls[-1].operation.name for choice in new])
    sides = [max(call.operation.least_side(choice.options) for call in choice.calls) for choice in new]
    warmups = [
        Warmup(choice.function, side, *samples[1:], choice.options)
        for choice, side in zip(new, sides, strict=True)
    ]
    with compiling(warmups, processes):
        importlib.import_module("torch")  # For the checks that follow.


def _choose(
    calls: Sequence[Call], backends: Sequence[Backend], samples: Samples, is_sound: Callable[..., bool]
) -> list[ChosenKernel]:
    left, chosen = list({call.key: call for call in calls}.values()), []
    for backend in backends:
        for kernel in sorted(
            backend.kernels_for(call.operation for call in calls), key=lambda kernel: -len(kernel.operations)
        ):
            while samples.dtype in kernel.dtypes and (served := _served_by(kernel, left)):
                choice = ChosenKernel(backend, kernel.function, served)
                if not is_sound(backend, kernel, choice, samples):
                    break
                left = [call for call in left if all(call is not taken for taken in served)]
                chosen.append(choice)
    return chosen + [ChosenKernel(TORCH, call.operation.function, [call]) for call in left]


def _served_by(kernel: Kernel, calls: Sequence[Call]) -> list[Call]:
    """A call for each of the kernel's operations, all on the same planes; or none."""
    for planes in (call.planes for call in calls):
        found = {call.operation.name: call for call in calls if call.planes == planes}
        if all(name in found for name in kernel.operations):
            return [found[name] for name in kernel.operations]
    return []


def first_kernel_fault(calls: Sequence[Call], samples: Samples) -> str | None:
    """Why one of the kernels that the backend `auto` would pick cannot be used."""
    faults: list[str] = []

    def check(backend: Backend, kernel: Kernel, choice: ChosenKernel, samples: Samples) -> bool:
        if not faults and (fault := _first_use_fault(kernel, choice, samples)):
            faults.append(f"{_title(backend, kernel)} failed its check {fault}")
        return True

    _choose(calls, candidate_backends("auto", samples.device), samples, check)
    return next(iter(faults), None)


def _title(backend: Backend, kernel: Kernel) -> str:
    return f"the {backend.name} kernel for {' and '.join(kernel.operations)}"


def _passes_first_use(backend: Backend, kernel: Kernel, choice: ChosenKernel, samples: Samples) -> bool:
    if fault := _first_use_fault(kernel, choice, samples):
        warnings.warn(
            f"{_title(backend, kernel)} is not used on {samples.device}, since it failed its check {fault}; "
            "the scores are still correct but slower; run `gpuqa selftest` for details",
            RuntimeWarning,
            stacklevel=2,
        )
    return fault is None


def _first_use_fault(kernel: Kernel, choice: ChosenKernel, samples: Samples) -> str | None:
    """Check a kernel on small pictures, once in each process."""
    key = (kernel, *(call.operation.definition for call in choice.calls), samples, repr(choice.options))
    if key not in _faults:
        _faults[key] = _first_fault(kernel, choice, samples)
    return _faults[key]


def _cases(choice: ChosenKernel) -> list[Options]:
    """Other options, such as an automatic size, may not take on small pictures the way they will on large."""
    given, usual = choice.options, choice.calls[-1].operation.cases
    return [given] if given in usual else [given, *usual]


def _verdict(choice: ChosenKernel, samples: Samples) -> "Verdict":
    from gpuqa_kernels.cpu.native.cache import Verdict

    cases = _cases(choice)
    return Verdict(str(choice.function.target), repr((samples, cases[1:] or cases)))


def _first_fault(kernel: Kernel, choice: ChosenKernel, samples: Samples) -> str | None:
    """The check needs torch, which loads slower than most clips are scored; so a pass on the CPU is kept."""
    verdict = _verdict(choice, samples) if choice.is_cached else None
    if verdict and verdict.has_passed():
        return None
    fault = _fault_in(kernel, [call.operation for call in choice.calls], _cases(choice), samples)
    if verdict and not fault:
        verdict.record_pass()
    return fault


def _fault_in(
    kernel: Kernel, operations: list[Operation], cases: list[Options], samples: Samples
) -> str | None:
    from gpuqa.operations.verify import find_fault, small_cases

    for options in cases:
        least = max(operation.least_side(options) for operation in operations)
        pictures = small_cases(operations[-1].content, least, *samples)
        with _checking, redirect_stdout(sys.stderr):  # Triton prints the code that it cannot assemble.
            if fault := find_fault(kernel, operations, pictures, samples.device, options):
                return fault
    return None
