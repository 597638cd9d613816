"""The CUDA streams that gpuqa adds to torch's default one."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import torch


@functools.cache
def stream_for(job: Literal["uploads", "scoring"], device: str) -> torch.cuda.Stream:
    """One for each device and process: torch caches freed memory by stream, so each new one strands some."""
    return torch.cuda.Stream(device)


@contextmanager
def on_stream(stream: torch.cuda.Stream) -> Iterator[None]:
    """On its own, `torch.cuda.stream` ends by selecting the previous GPU, which creates a context there."""
    with torch.cuda.device(stream.device), torch.cuda.stream(stream):
        yield
