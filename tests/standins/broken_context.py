"""A task that can break its worker as a sticky CUDA error does."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # Workers cannot import the tests.


@dataclass
class CudaTask:
    """Gives its worker's process id. Once one has broken a process, every later task fails there."""

    breaks_once: Path | None = None  # A file that records the first time.
    breaks_always: bool = False

    def run(self, workspace):
        if self.breaks_always or (self.breaks_once and not self.breaks_once.exists()):
            os.environ["BROKEN_CONTEXT"] = "1"
            if self.breaks_once:
                self.breaks_once.touch()
        if "BROKEN_CONTEXT" in os.environ:
            raise RuntimeError("CUDA error: an illegal memory access was encountered\nFor debugging, ...")
        return os.getpid()
