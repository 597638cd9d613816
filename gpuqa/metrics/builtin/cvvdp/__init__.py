"""ColorVideoVDP (Mantiuk and others, 2024), through its authors' package."""

import math
from typing import Any

from gpuqa_kernels.perceptual.primaries import of_both

from gpuqa.core import GpuqaError
from gpuqa.metrics.builtin.viewing import FRAME_RATE, LIGHT_OPTIONS, frame_rate, light_of, to_rgb
from gpuqa.metrics.interface import Column, Metric, Option, Recipe, Setup
from gpuqa.operations import Options

_SERIES = "0.5."  # Streaming leans on methods that the package does not document.
_INSTALL = "pip install 'gpuqa[cvvdp]'"
_HDR_DISPLAYS = {"pq": "standard_hdr_pq", "hlg": "standard_hdr_hlg"}
_FILTER_SECONDS = 0.25


def _check_package() -> None:
    import importlib.metadata

    try:
        version = importlib.metadata.version("cvvdp")
    except importlib.metadata.PackageNotFoundError:
        raise GpuqaError(
            f"cvvdp needs its authors' package, which is not installed; run {_INSTALL}"
        ) from None
    if not version.startswith(_SERIES):
        raise GpuqaError(f"cvvdp {version} is installed, and gpuqa works with {_SERIES}x; run {_INSTALL}")


class _Cvvdp(Metric):
    def recipe(self, setup: Setup, options: Options) -> Recipe:
        _check_package()
        light, notes = light_of(self.name, setup, options)
        way = to_rgb(self.name, setup, is_hdr=light["transfer"] in _HDR_DISPLAYS)
        self.check_size(setup.format.plane_shapes[0], options)
        fps = frame_rate(self.name, setup, options)
        hdr = (_HDR_DISPLAYS[own] for own in of_both(light, "transfer") if own in _HDR_DISPLAYS)
        display = options["display"] or next(hdr, "standard_4k")

        def open_stream(threads: int, device: str) -> Any:
            from gpuqa.metrics.builtin.cvvdp.stream import CvvdpStream

            return CvvdpStream(setup.format, way.options, light, display, fps, way.settings)

        history = 2 * math.ceil(_FILTER_SECONDS * fps / 2)
        notes = [*way.notes, *notes]
        return Recipe(self.columns, neighbours=history, notes=notes, open_stream=open_stream)


METRICS = (
    _Cvvdp(
        name="cvvdp",
        description="ColorVideoVDP, a vision model for HDR and SDR; 10 is no visible difference. Optional",
        columns=(Column("cvvdp", "JOD", "higher", cap=10.0, has_global=True),),
        options={
            "display": Option(None, "one of the cvvdp package's display models"),
            "fps": FRAME_RATE,
            **LIGHT_OPTIONS,
        },
        least_size=16,
        picture="either",
        reads_colour_spaces=True,
    ),
)
