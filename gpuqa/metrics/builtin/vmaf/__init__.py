"""Netflix's VMAF."""

import pkgutil

from gpuqa.metrics.adapters import StreamMetric
from gpuqa.metrics.interface import Column, Option

METRICS = (
    StreamMetric(
        name="vmaf",
        description="Netflix's VMAF, computed by libvmaf on the CPU",
        columns=(Column("vmaf", "", "higher", cap=100.0),),
        open=lambda *given: pkgutil.resolve_name(f"{__name__}.libvmaf:VmafStream")(*given),
        options={"model": Option("default", "default, neg, 4k, or the path of a model file")},
        neighbours=1,
        least_size=32,
    ),
)
