"""The operations that VMAF's features are made from. CAMBI's is with that metric."""

from gpuqa_kernels.vmaf import speed, vif

from gpuqa.metrics.builtin.vmaf.sensitivity import band_weights
from gpuqa.operations import FrameFunction, Link, Operation

_DEFINITIONS = f"{__package__}.definitions"
_KERNELS = Link("numba"), Link("triton")

VIF = Operation(
    name="vif",
    definition=FrameFunction(f"{_DEFINITIONS}.vif:measure"),
    kernels=_KERNELS,
    least_size=vif.LEAST_SIDE,
    tolerance=(5e-4, 1e-4),  # On a few samples, one that is rounded the other way shows.
    cases=({"gain_limit": 100.0},),
    cpu_nanoseconds=15,
)
ADM = Operation(
    name="adm",
    definition=FrameFunction(f"{_DEFINITIONS}.adm:measure"),
    kernels=_KERNELS,
    least_size=vif.LEAST_SIDE,
    tolerance=(2e-6, 2e-3),  # Of cubes.
    cases=(
        {"weights": band_weights(0, 1080, 3.0).stored, "gain_limit": 100.0, "added": False},
        {"weights": band_weights(2, 1080, 3.0).stored, "gain_limit": 1.0, "added": True},
    ),
    cpu_nanoseconds=4,
)
MOTION = Operation(
    name="motion",
    definition=FrameFunction(f"{_DEFINITIONS}.motion:measure"),
    kernels=_KERNELS,
    reads="ref",
    earlier=lambda options: options["gap"],
    least_size=vif.LEAST_SIDE,
    tolerance=(5e-5, 1e-6),
    cases=({"gap": 1}, {"gap": 2}),
    cpu_nanoseconds=1.2,
)
SPEED = Operation(
    name="speed",
    definition=FrameFunction(f"{_DEFINITIONS}.speed:measure"),
    kernels=_KERNELS,
    with_chroma=True,
    # With fewer than four blocks, every covariance is singular and a check would show nothing.
    least_size=lambda options: round(4 * speed.BLOCK * speed.STRIDE / options["prescale"]) + 2,
    tolerance=(1e-4, 1e-4),
    cases=tuple(speed.Settings(prescale, 0.19, 0.1, (0.0, 0.25))._asdict() for prescale in (1.0, 0.6)),
    cpu_nanoseconds=1,
)
