"""Why a GPU cannot be used, and what to do about it."""

import ctypes
import functools
import importlib.util
import os
import re
import sys
import warnings
from typing import TYPE_CHECKING

from gpuqa.core import GpuError

if TYPE_CHECKING:
    import torch

_LEAST_CAPABILITY = 7, 0


def has_nvidia_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def may_have_gpu_driver() -> bool:
    """Without one, torch need not take seconds to load and find no GPU."""
    if sys.platform != "linux":
        return sys.platform != "darwin"
    return has_nvidia_driver() or any(map(os.path.exists, ("/dev/kfd", "/dev/dxg")))  # AMD's, and WSL's.


def has_gpu() -> bool:
    """Whether the user has one, usable or not. torch counts them without starting CUDA."""
    import torch

    return torch.cuda.device_count() > 0 if torch.backends.cuda.is_built() else has_nvidia_driver()


def first_sentence(error: Exception) -> str:
    """torch follows the cause with many lines of advice on debugging."""
    return re.split(r"\. |\n", str(error).strip())[0]


def why_no_cuda() -> str | None:
    import torch

    with warnings.catch_warnings(action="ignore"):  # Only the first call would give the cause.
        if torch.cuda.is_available():
            return None
    if not has_gpu():
        return "torch finds no CUDA device; check the driver"
    if not torch.backends.cuda.is_built():
        return "this torch is built without CUDA; install a build with it"
    try:
        torch.cuda.init()
        cause = "no cause is given"
    except RuntimeError as error:
        cause = first_sentence(error)
    return (
        f"torch's CUDA {torch.version.cuda or 'for ROCm'} does not start ({cause}); update the driver, or "
        "install a torch that is built for an older CUDA"
    )


def why_unsupported(index: int) -> str | None:
    """CUDA starts on a GPU that torch has no code for, and then every kernel fails."""
    import torch

    with warnings.catch_warnings(action="ignore"):  # torch says the same in many lines.
        major, minor = torch.cuda.get_device_capability(index)
    found = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    targets = [(kind, (int(first), int(last))) for kind, first, last in found]
    older = [(kind, target) for kind, target in targets if target <= (major, minor)]
    # Machine code runs within its own generation, and PTX on every later one.
    if not targets or any(kind == "compute" or target[0] == major for kind, target in older):
        return None
    return (
        f"this torch has no code for the {torch.cuda.get_device_name(index)}; install a torch that is built "
        f"for {'a newer' if older else 'an older'} CUDA"
    )


def why_too_old_for_kernels(device: "torch.device | int") -> str | None:
    import torch

    if torch.cuda.get_device_capability(device) >= _LEAST_CAPABILITY:
        return None
    least, name = ".".join(map(str, _LEAST_CAPABILITY)), torch.cuda.get_device_name(device)
    return f"the {name} is too old for the kernels, which need compute capability {least}"


def start_gpu(device: str) -> None:
    """Create its context. That fails if the GPU is full, or if another program has it to itself."""
    import torch

    try:
        torch.cuda.mem_get_info(device)
    except RuntimeError as error:
        raise GpuError(first_sentence(error)) from error


@functools.cache
def why_no_triton() -> str | None:
    """Call once CUDA works. Triton builds a C module to reach the driver, and that is what usually fails."""
    package = "triton-windows" if sys.platform == "win32" else "triton"
    if importlib.util.find_spec("triton") is None:
        return f"Triton is not installed; install the package {package}"
    try:
        import triton

        triton.runtime.driver.active.get_current_target()
    except Exception as error:  # A compiler can fail in any way.
        cause = " ".join(str(error).split())[-120:]
        needs = "a C compiler and Python's headers, such as gcc and python3-dev"
        remedy = f"the {package} that matches torch" if sys.platform == "win32" else needs
        return f"Triton does not start ({cause}); install {remedy}"
    return None
