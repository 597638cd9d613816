"""Compiling a first run's CPU kernels side by side. Numba compiles one at a time, so each gets a process."""

import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
from gpuqa_kernels.frames import Frames

from gpuqa.operations.functions import FrameFunction, Options

_PROGRAM = "import pickle, sys; pickle.load(sys.stdin.buffer).run()"


class Warmup(NamedTuple):
    """A launcher, and a call of it on blank pictures that leaves its code in the cache."""

    function: FrameFunction
    side: int
    dtype: str
    bits: int
    options: Options

    def run(self) -> None:
        luma, peak = np.zeros((1, self.side, self.side), self.dtype), 2**self.bits - 1
        across, down = self.options.get("subsampling", (0, 0))
        planes = [luma, *[luma[:, :: 1 << down, :: 1 << across]] * 2]
        self.function(Frames(planes, planes, peak, self.options, earlier=[Frames(planes, planes, peak)] * 2))


@contextmanager
def compiling(warmups: Sequence[Warmup], processes: int) -> Iterator[None]:
    """Until the block ends. Whatever fails here is compiled again by its first use, which reports it."""

    def compile_one(warmup: Warmup) -> None:
        with suppress(OSError):
            subprocess.run(
                [sys.executable, "-P", "-c", _PROGRAM], input=pickle.dumps(warmup), capture_output=True
            )

    pool = ThreadPoolExecutor(processes)
    try:
        waiting = pool.map(compile_one, warmups)
        yield
        list(waiting)
    finally:
        pool.shutdown(cancel_futures=True)
