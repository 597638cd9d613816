"""The operations that convert pictures. Each gives a new plane."""

from gpuqa.operations import FrameFunction, Link, Operation
from gpuqa.video.conversion import levels
from gpuqa.video.format import VideoFormat

_DEFINITIONS = "gpuqa.video.conversion.definitions"
_FULL, _LIMITED = (VideoFormat(1, 1, full_range=is_full) for is_full in (True, False))

SCALE = Operation(
    name="scale",
    definition=FrameFunction(f"{_DEFINITIONS}:scale"),
    kernels=(Link("numba"), Link("triton")),
    reads="dist",
    cases=(
        {"shape": (45, 203)},
        {"shape": (15, 29), "by_field": True, "bits": 8},
        {"shape": (9, 70), "bits": 8, "levels": (16, 235, 0, 255)},
        {"shape": (30, 40), "bits": 16, "levels": (4096, 61440, 0, 65535)},
    ),
    cpu_nanoseconds=1,
    gives_plane=True,
)
MIX = Operation(
    name="mix",
    definition=FrameFunction(f"{_DEFINITIONS}:mix"),
    kernels=(Link("numba"), Link("triton")),
    reads="dist",
    with_chroma=True,
    least_size=lambda options: 1 + options["in_pairs"],
    cases=tuple(
        {**mixing._asdict(), "subsampling": (0, 0)}
        for mixing in (
            levels.deeper(_LIMITED, 10, is_chroma=False),
            levels.nearest_level(_FULL, _LIMITED, is_chroma=False),
            levels.from_rgb("bt709", 1, 8, in_pairs=True),
            levels.to_rgb("bt601", 2, _LIMITED, 8),
            levels.to_rgb("bt2020", 0, VideoFormat(1, 1, bits=16), 16),
        )
    ),
    cpu_nanoseconds=0.2,
    gives_plane=True,
)
CONVERSIONS = SCALE, MIX
