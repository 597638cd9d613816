"""What metrics and backends are built from. Plug-ins find it all in `gpuqa.metrics`."""

from gpuqa_kernels.frames import Frames

from gpuqa.operations import BACKENDS, Backend, Call, Kernel, Link, Operation, Plane

__all__ = ["BACKENDS", "Backend", "Call", "Frames", "Kernel", "Link", "Operation", "Plane"]
