"""The main thread's CPU time for each pair of 1080p frames that `compare` feeds to a GPU.

The GPU is a stand-in whose copies and kernels return at once, so this needs none, and says nothing of a GPU's
speed. Frames are really read and copied into the buffers; the driver's calls are left out. PCIe 4 carries a
pair in about 0.25 ms. Needs 2 GB of scratch space.
"""

import argparse
import functools
import itertools
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
import torch
import triton
from footage import Footage
from timing import print_table
from triton.backends.compiler import GPUTarget

import gpuqa

_CACHED_BUFFERS = 10


class _Idle:
    """A stream or an event."""

    device = "cuda:0"

    def __init__(self, *_: Any, **__: Any) -> None:
        pass

    wait_stream = record = synchronize = __init__


@contextmanager
def stand_in_gpu() -> Iterator[None]:
    """The tests' stand-in follows every tensor, which would cost more than what is measured here."""
    empty, zeros, copy, launch = torch.empty, torch.zeros, torch.Tensor.copy_, triton.JITFunction.run

    @functools.cache
    def cached(shape: tuple[int, ...], dtype: torch.dtype, device: str) -> Iterator[torch.Tensor]:
        return itertools.cycle([torch.zeros(shape, dtype=dtype) for _ in range(_CACHED_BUFFERS)])

    def allocate(shape: Any, **named: Any) -> torch.Tensor:
        if named.get("pin_memory") or str(named.get("device")).startswith("cuda"):
            return next(cached(shape, named["dtype"], str(named["device"])))
        return empty(shape, **named)

    answers = {"is_available": True, "device_count": 1, "current_device": 0, "mem_get_info": (24 << 30,) * 2}
    answers |= {
        "memory_reserved": 0,
        "memory_allocated": 0,
        "get_device_capability": (8, 9),
        "get_arch_list": [],
    }
    stand_ins: dict[str, Any] = {
        **{f"torch.cuda.{name}": lambda *_, answer=answer: answer for name, answer in answers.items()},
        **{f"torch.cuda.{name}": _Idle for name in ("Stream", "Event", "current_stream")},
        **{f"torch.cuda.{name}": nullcontext for name in ("stream", "device")},
        "torch.empty": allocate,
        "torch.zeros": lambda *shape, **named: (zeros if named.get("device") is None else empty)(
            *shape, **named
        ),
        "torch.Tensor.clone": lambda tensor: tensor,
        "torch.Tensor.record_stream": lambda *_: None,
        "torch.Tensor.copy_": lambda to, source, non_blocking=False: to if non_blocking else copy(to, source),
        "triton.JITFunction.run": lambda *values, **named: launch(*values, **named | {"warmup": True}),
        "gpuqa.operations.choice._passes_first_use": lambda *_: True,
    }
    target = GPUTarget("cuda", 89, 32)
    triton.runtime.driver.set_active(
        SimpleNamespace(get_current_device=int, get_current_stream=int, get_current_target=lambda: target)
    )
    with ExitStack() as stack:
        for name, stand_in in stand_ins.items():
            stack.enter_context(mock.patch(name, stand_in))
        yield


def milliseconds_for_a_pair(ref: Path, dist: Path, metrics: str) -> tuple[float, float]:
    """Of the main thread and of all threads, over the whole call, with the opening of the files."""
    main, process = time.thread_time(), time.process_time()
    with np.errstate(all="ignore"):  # No kernel has filled the sums.
        found = gpuqa.compare(ref, dist, metrics, device="cuda", backend="triton")
    scale = 1000 / found.results[0].frames
    return (time.thread_time() - main) * scale, (time.process_time() - process) * scale


def medians(ref: Path, dist: Path, metrics: str, rounds: int) -> list[float]:
    times = [milliseconds_for_a_pair(ref, dist, metrics) for _ in range(1 + rounds)][1:]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="real 1080p video; it is looped")
    parser.add_argument("--frames", type=int, default=600)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--metrics", nargs="+", default=["psnr,ssim", "vmaf"])
    given = parser.parse_args()

    rows = []
    with tempfile.TemporaryDirectory() as name, stand_in_gpu():
        footage = Footage(given.clip, Path(name), "1920x1080", "yuv420p", most_frames=20, crf=28)
        ref, encoded = (footage.looped(each, given.frames) for each in (footage.original, footage.encoded))
        jobs = [("Y4M", ref, metrics) for metrics in given.metrics] + [("H.264", encoded, given.metrics[0])]
        for kind, dist, metrics in jobs:
            with_triton, _ = medians(ref, dist, metrics, given.rounds)
            with mock.patch("triton.JITFunction.run", lambda *_, **__: None):
                main_thread, every_thread = medians(ref, dist, metrics, given.rounds)
            times = main_thread, with_triton, every_thread
            rows.append([kind, f"`{metrics}`", *(f"{each:.2f} ms" for each in times)])
    print_table(
        ["Distorted file", "Metrics", "Main thread", "With Triton's launch code", "All threads"], rows
    )


if __name__ == "__main__":
    main()
