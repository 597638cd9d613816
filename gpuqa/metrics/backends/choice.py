"""Choosing the kernel for each operation: the fastest that works."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.metrics.backends import AUTOMATIC, BACKENDS, TORCH
from gpuqa.metrics.backends.verify import Case, find_fault
from gpuqa.metrics.catalog import BUILT_IN
from gpuqa.metrics.failures import explained, one_line
from gpuqa.metrics.interface import Backend, Kernel, Options, Plane, PlaneMetric
from gpuqa.metrics.sums import Sums, as_table

# A definition keeps a dozen float copies of its input, so it gets about one 1080p frame at a time.
_DEFINITION_SAMPLES = 1 << 21
# Above this, torch would start its threads just for the check.
_SAMPLES_ON_ONE_THREAD = 1 << 15

_BUILT_IN_DEFINITIONS = {each.operation: each.measure for each in BUILT_IN if isinstance(each, PlaneMetric)}
_faults: dict[tuple[Any, ...], str | None] = {}


@dataclass(frozen=True)
class Samples:
    """The kind of input that a kernel is chosen for."""

    device: torch.device
    dtype: str
    bits: int


@dataclass(frozen=True)
class Choice:
    backend: Backend
    kernel: Kernel

    def run(self, ref: torch.Tensor, dist: torch.Tensor, plane: Plane) -> list[Sums]:
        """The sums `[N, K]` of each of the kernel's operations."""
        operations = self.kernel.operations
        try:  # Not `reported`, which costs too much for each plane of each frame.
            result = self.kernel.run(ref, dist, plane)
            return [as_table(sums, ref.shape[0]) for sums in (result if len(operations) > 1 else [result])]
        except Exception as error:
            what = f"{operations[-1]} on {self.backend.name}"
            raise explained(error, what, "try another backend, or leave it out")  # noqa: B904


def why_unavailable(backend: Backend, device: torch.device) -> str | None:
    try:
        return backend.unavailable(device)
    except Exception as error:  # A plug-in can fail in any way.
        return f"it failed ({one_line(error)})"


def candidate_backends(name: str, device: torch.device) -> list[Backend]:
    """The backends to try in order before the definition. A backend that is named must be available."""
    if name == TORCH.name:
        return []
    automatic = [backend for backend in AUTOMATIC if backend.unavailable(device) is None][:1]
    if name == "auto":
        return automatic
    try:
        named = BACKENDS.get(name)
    except GpuqaError:
        if name in BACKENDS.failures():
            raise
        raise unknown_name("backend", name, ["auto", *(backend.name for backend in BACKENDS)]) from None
    if reason := why_unavailable(named, device):
        raise GpuqaError(f"backend {name} cannot run on {device}: {reason}; use the backend auto")
    return [named, *(backend for backend in automatic if backend is not named)]


def choose_kernels(
    wanted: Sequence[tuple[PlaneMetric, Options]], backends: Sequence[Backend], samples: Samples
) -> Iterator[Choice]:
    """Kernels that between them run each wanted operation once, fused ones first."""
    for metric, _ in wanted:
        if _BUILT_IN_DEFINITIONS.get(metric.operation, metric.measure) is not metric.measure:
            raise GpuqaError(
                f"{metric.name} has its own definition of the built-in operation {metric.operation!r}; "
                "give its operation another name"
            )
    left = {metric.operation: (metric, options) for metric, options in wanted}
    for backend in backends:
        for kernel in sorted(backend.kernels, key=lambda kernel: -len(kernel.operations)):
            if samples.dtype not in kernel.dtypes or not left.keys() >= set(kernel.operations):
                continue
            covered = [left[operation] for operation in kernel.operations]
            if _passes_first_use(backend, kernel, covered, samples):
                left = {name: item for name, item in left.items() if name not in kernel.operations}
                yield Choice(backend, kernel)
    for metric, _ in left.values():
        yield Choice(TORCH, definition_kernel(metric))


def definition_kernel(metric: PlaneMetric) -> Kernel:
    def run(ref: torch.Tensor, dist: torch.Tensor, plane: Plane) -> torch.Tensor:
        # Tiny pictures count as large as a table of their levels.
        frames = max(1, _DEFINITION_SAMPLES // max(plane.samples, int(plane.peak)))
        if len(ref) <= frames:
            return metric.measure(ref, dist, plane)
        pieces = zip(ref.split(frames), dist.split(frames), strict=True)
        return torch.cat([metric.measure(*piece, plane) for piece in pieces])

    return Kernel((metric.operation,), run)


def _passes_first_use(
    backend: Backend, kernel: Kernel, covered: Sequence[tuple[PlaneMetric, Options]], samples: Samples
) -> bool:
    """Check a kernel on small pictures, once in each process, and warn if it cannot be trusted."""
    options = {name: value for _, given in covered for name, value in given.items()}
    if options.get("downscale") == "auto":  # It would leave a small picture as it is.
        options["downscale"] = 2
    metrics = [metric for metric, _ in covered]
    key = (kernel, *(metric.measure for metric in metrics), samples, repr(options))
    if key not in _faults:
        least = max(metric.least_side(options) for metric in metrics)
        _faults[key] = find_fault(kernel, metrics, _small_cases(least, samples), samples.device, options)
        if _faults[key]:
            warnings.warn(
                f"the {backend.name} kernel for {' and '.join(kernel.operations)} is not used on "
                f"{samples.device}, since it failed its check {_faults[key]}; the scores stay right but "
                "come slower, and `gpuqa selftest` tells more",
                RuntimeWarning,
                stacklevel=2,
            )
    return _faults[key] is None


def _small_cases(least: int, samples: Samples) -> list[Case]:
    bits, as_float = samples.bits, samples.dtype == "float32"
    height, width = least + 3, max(least + 18, 81)
    frames = 2 if 2 * height * width < _SAMPLES_ON_ONE_THREAD else 1
    cases = [Case("similar", height, width, bits, padding=3, frames=frames, as_float=as_float)]
    if samples.device.type != "cpu":  # Triton compiles other code for sizes that are multiples of 16.
        side = -(-least // 16) * 16 + 32
        cases.append(Case("similar", side, side, bits, as_float=as_float))
    return cases
