"""The one harness that checks any kernel against the definition: on first use, in `selftest`, in tests."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from gpuqa_kernels.frames import Frames

from gpuqa.core import GpuError, GpuqaError
from gpuqa.operations.failures import one_line
from gpuqa.operations.functions import Options, map_planes
from gpuqa.operations.interface import Kernel, Operation
from gpuqa.operations.sums import as_table, to_host

CONTENTS = ("random", "similar", "flat", "near-black", "near-peak", "extremes", "identical", "banded")

# Above this, torch would start its threads just for the check.
_SAMPLES_ON_ONE_THREAD = 1 << 15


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
    seed: int = 0

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def dtype(self) -> str:
        return "float32" if self.as_float else "uint8" if self.bits == 8 else "uint16"

    def __str__(self) -> str:
        padded = ", padded" if self.padding else ""
        return f"{self.content} {self.width}x{self.height} {self.bits}-bit {self.dtype}{padded}"

    def pictures(self, device: torch.device | str) -> tuple[torch.Tensor, torch.Tensor]:
        """The reference and the distorted picture. They are padded unequally, with the peak value."""
        ref, dist = self._samples()
        return self._stored(ref, self.padding, device), self._stored(dist, 2 * self.padding, device)

    def frames_for(self, operation: Operation, options: Options, device: torch.device | str) -> Frames:
        """With chroma, earlier frames or a smaller distorted picture, where the operation takes them."""
        across, down = options.get("subsampling", (1, 1))
        chroma = replace(self, height=-(-self.height >> down), width=-(-self.width >> across))
        planes = [self, chroma, chroma][: 3 if operation.with_chroma else 1]

        def frames(age: int) -> Frames:
            pairs = (replace(plane, seed=3 * age + at).pictures(device) for at, plane in enumerate(planes))
            ref, dist = zip(*pairs, strict=True)
            if share := options.get("distorted_size"):
                dist = (dist[0][:, : math.ceil(self.height * share), : math.ceil(self.width * share)],)
            return Frames(ref, dist, self.peak, options)

        return replace(
            frames(0), earlier=[frames(age + 1) for age in range(operation.earlier_frames(options))]
        )

    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        peak, shape = self.peak, (self.frames, self.height, self.width)
        draw = np.random.default_rng([self.height, self.width, self.bits, self.seed]).integers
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
        if self.content == "banded":  # Shallow slopes from below black, with a patch of noise.
            y, x = np.indices(shape[1:])
            ramp = (56 + (x + 2 * y) // 9 % 23 + (x // 24 + y // 16) % 4 * 130) * (peak + 1) // 1024
            ref, dist = (
                np.where((x % 40 < 7) & (y % 30 < 9), ramp + picture // 16, ramp) for picture in (ref, dist)
            )
        return ref, ref if self.content == "identical" else dist

    def _stored(self, samples: np.ndarray, padding: int, device: torch.device | str) -> torch.Tensor:
        padded = np.pad(samples, ((0, 0), (0, padding), (0, padding)), constant_values=self.peak)
        return torch.from_numpy(padded.astype(self.dtype)).to(device)[:, : self.height, : self.width]


def small_cases(content: str, least: int, device: str, dtype: str, bits: int) -> list[Case]:
    """For a kernel's first use."""
    height, width, as_float = least + 3, max(least + 18, 81), dtype == "float32"
    frames = 2 if 2 * height * width < _SAMPLES_ON_ONE_THREAD else 1
    cases = [Case(content, height, width, bits, padding=3, frames=frames, as_float=as_float)]
    if device != "cpu":  # Triton compiles other code for sizes that are multiples of 16.
        side = -(-least // 16) * 16 + 32
        cases.append(Case(content, side, side, bits, as_float=as_float))
    return cases


def find_fault(
    kernel: Kernel,
    operations: Sequence[Operation],
    cases: Iterable[Case],
    device: torch.device | str,
    options: Options,
) -> str | None:
    """How `kernel` fails or departs from the definitions of its `operations`; None if it does not.

    The definition always runs on the CPU, so the check covers the device as well as the kernel.
    """
    for case in cases:
        try:
            with operations[-1].opened(options, "cpu") as resource:
                frames = replace(case.frames_for(operations[-1], options, "cpu"), resource=resource)
                frames = map_planes(frames, torch.Tensor.double) if case.as_float else frames
                expected = [operation.function(frames) for operation in operations]
            with operations[-1].opened(options, device) as resource:
                result = kernel.function(
                    replace(case.frames_for(operations[-1], options, device), resource=resource)
                )
            results = result if len(operations) > 1 else [result]
            for operation, *both in zip(operations, results, expected, strict=True):
                found, wanted = (
                    sums if operation.gives_plane else as_table(sums, case.frames) for sums in both
                )
                _compare(to_host(found), to_host(wanted), *operation.tolerance)
        except torch.OutOfMemoryError as error:  # Not the kernel's fault.
            raise GpuError(
                f"{device} has no memory left for a small check; free some, or use another"
            ) from error
        except Exception as error:  # A compiler or a driver can fail in any way.
            return f"on {case}: {one_line(error)}"
    return None


def _compare(actual: Any, expected: Any, absolute: float, relative: float) -> None:
    if actual.shape != expected.shape:
        raise GpuqaError(f"gave sums of shape {actual.shape}, not {expected.shape}")
    if expected.ndim > 2 and actual.dtype != expected.dtype:
        raise GpuqaError(f"gave a plane of {actual.dtype}, not {expected.dtype}")
    if expected.dtype.kind == "f":
        agree = np.isclose(actual, expected, rtol=relative, atol=absolute)
    else:
        agree = actual == expected
    if not agree.all():
        raise GpuqaError(
            f"gave {actual[~agree][0]:.10g} where the definition gives {expected[~agree][0]:.10g}"
        )
