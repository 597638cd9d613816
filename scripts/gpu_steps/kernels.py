"""Checking each kernel against its definition, and timing it against a plain copy."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial

import torch
from gpuqa_kernels.frames import Frames

from gpuqa.core.errors import GpuqaError
from gpuqa.devices.choice import resolve_device
from gpuqa.metrics.catalog import METRICS
from gpuqa.metrics.interface import Setup
from gpuqa.metrics.listing import OPERATIONS
from gpuqa.metrics.runtime.selftest import (
    KernelCheck,
    calls_per_second,
    kernel_cases,
    kernel_fault,
    timed_batch,
)
from gpuqa.operations.backends import NUMBA, TRITON, Backend
from gpuqa.operations.choice import why_unavailable
from gpuqa.operations.failures import one_line
from gpuqa.operations.functions import Options
from gpuqa.operations.interface import Operation
from gpuqa.scoring.selftest import upload_row
from gpuqa.video.format import VideoFormat

from .needs import why_metric_cannot_run
from .step import OK, Row, Settings, skipped, verdict, why_missing

_RUNS, _SECONDS_FOR_A_RUN = 5, 0.04
_WORKING_SET = 32  # A kernel's inputs and buffers take at most this many bytes for each pixel.


def backend_of(settings: Settings) -> Backend:
    return NUMBA if settings.is_rehearsal else TRITON


def _trial(settings: Settings, name: str) -> KernelCheck:
    device, backend = resolve_device(settings.device), backend_of(settings)
    if why := why_unavailable(backend, device):
        raise GpuqaError(why)
    if device.type == "cuda":
        torch.cuda.set_device(device)  # Triton launches on the current device.
    (kernel,) = (
        each for each in backend.kernels_for(OPERATIONS.values()) if "+".join(each.operations) == name
    )
    return KernelCheck(device, backend, kernel, tuple(OPERATIONS[each] for each in kernel.operations))


def check_kernel(settings: Settings, name: str) -> Iterator[Row]:
    # A kernel's definition needs what its metric needs. VMAF's models play no part in its kernels.
    if why := why_missing([backend_of(settings).name]) or why_metric_cannot_run(name):
        yield skipped(why)
        return
    trial = _trial(settings, name)
    count = sum(len(kernel_cases(trial, options)) for options in trial.option_sets())
    yield verdict(kernel_fault(trial)) | {"backend": trial.backend.name, "cases": count}


def time_kernels(settings: Settings, names: Sequence[str], sound: Sequence[str]) -> Iterator[Row]:
    device = resolve_device(settings.device)
    copy = _copy_row(settings, device)
    yield copy
    if device.type == "cuda":
        upload = upload_row(device, VideoFormat(settings.width, settings.height))
        rate = {"gigabytes_per_second": upload["gigabytes_per_second"]}
        yield {"name": "upload from pinned memory"} | verdict(upload["fault"]) | rate
    for name in names:
        why = why_missing([backend_of(settings).name]) if name in sound else "it did not pass its check"
        try:
            row = skipped(why) if why else _kernel_row(settings, name, copy["gigabytes_per_second"])
        except Exception as error:  # The other kernels are still worth timing.
            row = verdict(one_line(error))
        yield {"name": name} | row


def _copy_row(settings: Settings, device: torch.device) -> Row:
    size = _that_fit(settings.copy_bytes, 4, device)
    source = torch.randint(1, 256, (size,), dtype=torch.uint8, device=device)
    rates = _rates(partial(torch.empty_like(source).copy_, source), device, 2 * size / 1e9)
    found = {"gigabytes_per_second": statistics.median(rates), "runs": rates}
    return {"name": "copy, read plus written", "status": OK, "bytes": 2 * size} | found


def _kernel_row(settings: Settings, name: str, bandwidth: float) -> Row:
    trial = _trial(settings, name)
    operation, pixels = trial.operations[-1], settings.width * settings.height
    frames = _that_fit(settings.kernel_frames, _WORKING_SET * pixels, trial.device)
    batch = timed_batch(trial, _options(operation, settings), frames, settings.height, settings.width)
    with torch.no_grad():
        rates = _rates(partial(trial.kernel.function, batch), trial.device, frames)
    rate, size = statistics.median(rates), _input_bytes(operation, batch) // frames
    return {
        "status": OK,
        "frames": frames,
        "bytes_per_frame": size,
        "frames_per_second": rate,
        "runs": rates,
        "gigabytes_per_second": rate * size / 1e9,
        "share_of_copy": rate * size / 1e9 / bandwidth,
    }


def _that_fit(count: int, bytes_each: int, device: torch.device) -> int:
    if device.type != "cuda":
        return count
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return max(1, min(count, (torch.cuda.mem_get_info(device)[0] + cached) // bytes_each))


def _rates(work: Callable[[], object], device: torch.device, amount: float) -> list[float]:
    return [amount * calls_per_second(work, device, _SECONDS_FOR_A_RUN) for _ in range(_RUNS)]


def _options(operation: Operation, settings: Settings) -> Options:
    """CAMBI's window and XPSNR's blocks grow with the picture, so their test options would mislead."""
    if operation.name not in ("cambi", "xpsnr"):
        return operation.cases[0]
    metric = METRICS.get(operation.name)
    setup = Setup(VideoFormat(settings.width, settings.height), fps=Fraction(25))
    return metric.recipe(setup, metric.resolve_options({})).calls[0].options


def _input_bytes(operation: Operation, batch: Frames) -> int:
    """Each plane that it needs, once. Of earlier frames, that is the reference's luma."""
    sides = {"both": [batch.ref, batch.dist], "ref": [batch.ref], "dist": [batch.dist]}[operation.reads]
    first = int(operation.name == "speed")  # It is given all three planes, and reads only the chroma.
    planes = [plane for side in sides for plane in side[first:]] + [each.ref[0] for each in batch.earlier]
    return sum(plane.numel() * plane.element_size() for plane in planes)
