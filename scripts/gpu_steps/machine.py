"""The first step: what this machine has, and so which other steps there are."""

import ctypes
from collections.abc import Iterator

import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.core.machine import core_count
from gpuqa.core.version import __version__
from gpuqa.devices.choice import resolve_device
from gpuqa.devices.description import describe_machine
from gpuqa.metrics.listing import OPERATIONS

from .kernels import backend_of
from .step import OK, Row, Settings, verdict

_GPU_BYTES_FOR_A_STEP = 2 << 30
_MAIN_KERNELS = "vif", "adm", "motion", "ssim", "differences"


def describe(settings: Settings) -> Iterator[Row]:
    try:
        device = resolve_device(settings.device)
    except GpuqaError as error:
        yield verdict(str(error)) | {"facts": describe_machine([])}
        return
    jobs = core_count()
    if device.type == "cuda":  # Each step has a context and batches of its own.
        jobs = max(1, min(jobs, torch.cuda.mem_get_info(device)[0] // _GPU_BYTES_FOR_A_STEP))
    kernels = [
        "+".join(kernel.operations) for kernel in backend_of(settings).kernels_for(OPERATIONS.values())
    ]
    yield {
        "status": OK,
        "device": str(device),
        "facts": {"gpuqa": __version__} | describe_machine([device]),
        "jobs": jobs,
        "backend": backend_of(settings).name,
        "kernels": sorted(kernels, key=lambda name: name not in _MAIN_KERNELS),
        "why_no_nvdec": "needs a GPU" if settings.is_rehearsal else _why_no_nvdec(),
    }


def _why_no_nvdec() -> str | None:
    try:
        ctypes.CDLL("libnvcuvid.so.1")
    except OSError:
        return "needs libnvcuvid, the video library of NVIDIA's driver"
    return None
