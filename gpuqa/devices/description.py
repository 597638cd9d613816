"""What a report of a failure needs to say of the machine."""

import importlib.metadata
import platform
import subprocess
from collections.abc import Sequence
from contextlib import suppress

import torch

from gpuqa.core import core_count, processor_name

_PACKAGES = ("torch", "triton", "triton-windows", "numba", "llvmlite", "numpy", "av")


def describe_machine(devices: Sequence[torch.device]) -> dict[str, str]:
    facts = {"cpu": processor_name(), "cores": str(core_count())}
    for gpu in (device for device in devices if device.type == "cuda"):
        found = torch.cuda.get_device_properties(gpu)
        facts[str(gpu)] = found.name
        facts[f"{gpu} capability"] = f"{found.major}.{found.minor}"
        facts[f"{gpu} memory"] = f"{found.total_memory / (1 << 30):.1f} GiB"
    runtimes = {"driver": _nvidia_driver(), "cuda": torch.version.cuda, "rocm": torch.version.hip}
    facts |= {name: version for name, version in runtimes.items() if version}
    facts |= {"system": platform.platform(), "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            facts[package] = importlib.metadata.version(package)
    with suppress(ImportError):  # A machine that lacks PyAV needs describing too.
        import av

        facts["ffmpeg"] = av.ffmpeg_version_info
    return facts


def _nvidia_driver() -> str | None:
    """From the driver's own program, which works when torch cannot start CUDA."""
    command = "nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=20)
        return done.stdout.strip().partition("\n")[0]  # Or its complaint, which is as useful.
    return None
