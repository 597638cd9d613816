"""The one harness that checks any kernel against the definition: on first use, in `selftest`, in tests."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.failures import one_line
from gpuqa.metrics.interface import Kernel, Options, Plane, PlaneMetric
from gpuqa.metrics.sums import as_table, to_host

CONTENTS = ("random", "similar", "flat", "near-black", "near-peak", "extremes", "identical")

# Kernels work in float32 and the definition in float64. Integer sums must be equal.
_ABSOLUTE_TOLERANCE = 5e-6
_RELATIVE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Case:
    """A pair of test pictures. `padding` samples follow each row, and as many rows follow each frame."""

    content: str
    height: int
    width: int
    bits: int = 8
    padding: int = 0
    frames: int = 2
    as_float: bool = False

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def dtype(self) -> str:
        return "float32" if self.as_float else "uint8" if self.bits == 8 else "uint16"

    def __str__(self) -> str:
        padded = ", padded" if self.padding else ""
        return f"{self.content} {self.width}x{self.height} {self.bits}-bit {self.dtype}{padded}"

    def pictures(self, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
        """The reference and the distorted picture. They are padded unequally, with the peak value."""
        ref, dist = self._samples()
        return self._stored(ref, self.padding, device), self._stored(dist, 2 * self.padding, device)

    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        peak, shape = self.peak, (self.frames, self.height, self.width)
        draw = np.random.default_rng([self.height, self.width, self.bits]).integers
        if self.content == "flat":
            ref, dist = np.broadcast_to(draw(0, peak + 1, (2, self.frames, 1, 1)), (2, *shape))
        elif self.content in ("near-black", "near-peak"):
            ref, dist = abs(draw(0, 4, (2, *shape)) - (peak if self.content == "near-peak" else 0))
        elif self.content == "extremes":
            ref = draw(0, 2, shape) * peak
            ref[0] = peak
            dist = peak - ref
        else:
            ref, dist = draw(0, peak + 1, (2, *shape))
        if self.content == "similar":
            ramp = np.add.outer(np.arange(self.height), np.arange(self.width)) % 200 * peak // 255
            ref, dist = ramp + ref // 8, ramp + ref // 8 + dist // 16
        return ref, ref if self.content == "identical" else dist

    def _stored(self, samples: np.ndarray, padding: int, device: torch.device) -> torch.Tensor:
        padded = np.pad(samples, ((0, 0), (0, padding), (0, padding)), constant_values=self.peak)
        return torch.from_numpy(padded.astype(self.dtype)).to(device)[:, : self.height, : self.width]


def find_fault(
    kernel: Kernel,
    metrics: Sequence[PlaneMetric],
    cases: Iterable[Case],
    device: torch.device,
    options: Options,
    threads: int = 1,
) -> str | None:
    """How `kernel` fails or departs from `metrics` (one for each of its operations); None if it does not.

    The definition always runs on the CPU, so the check covers the device as well as the kernel.
    """
    for case in cases:
        try:
            ref, dist = (
                each.double() if case.as_float else each for each in case.pictures(torch.device("cpu"))
            )
            plane = Plane(case.height, case.width, case.peak, options)
            expected = [as_table(metric.measure(ref, dist, plane), case.frames) for metric in metrics]
            plane = Plane(case.height, case.width, case.peak, options, threads)
            result = kernel.run(*case.pictures(device), plane)
            for wanted, sums in zip(expected, result if len(metrics) > 1 else [result], strict=True):
                _compare(to_host(as_table(sums, case.frames)), to_host(wanted))
        except torch.OutOfMemoryError as error:  # Not the kernel's fault.
            raise GpuqaError(
                f"{device} has no memory left for a small check; free some, or use another"
            ) from error
        except Exception as error:  # A compiler or a driver can fail in any way.
            return f"on {case}: {one_line(error)}"
    return None


def _compare(actual: Any, expected: Any) -> None:
    if actual.shape != expected.shape:
        raise GpuqaError(f"gave sums of shape {actual.shape}, not {expected.shape}")
    if expected.dtype.kind == "f":
        agree = np.isclose(actual, expected, rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE)
    else:
        agree = actual == expected
    if not agree.all():
        raise GpuqaError(
            f"gave {actual[~agree][0]:.10g} where the definition gives {expected[~agree][0]:.10g}"
        )
