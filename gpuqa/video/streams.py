"""The CUDA streams that gpuqa adds to torch's default one."""

import functools
from typing import Literal

import torch


@functools.cache
def stream_for(job: Literal["uploads", "scoring"], device: str) -> torch.cuda.Stream:
    """One for each device and process: torch caches freed memory by stream, so each new one strands some."""
    return torch.cuda.Stream(device)
