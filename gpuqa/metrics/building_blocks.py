"""What metrics and backends are built from. Plug-ins find it all in `gpuqa.metrics`."""

from gpuqa_kernels.frames import Frames

from gpuqa.operations.backends import BACKENDS, Backend
from gpuqa.operations.functions import Plane
from gpuqa.operations.interface import Call, Kernel, Link, Operation

__all__ = ["BACKENDS", "Backend", "Call", "Frames", "Kernel", "Link", "Operation", "Plane"]
