"""The choices for one run of the laboratory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpuqa.core import GpuqaError
from gpuqa.rdmodels.interface import Model, Updater
from gpuqa.video import RateLike, SizeLike


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the flag of the same name."""

    frames: int | None = None  # Nine of a video; all of a table.
    start: int = 0
    models: Sequence[str | Model] = ()  # Empty for all.
    updaters: Sequence[str | Updater] = ()
    inverse_exponent: float = 1.0
    rho_distortion: str = "exponent"
    closed_loop: Sequence[str] = ()  # Combinations, ["all"] or ["none"]. Empty for each model once.
    bitrates: Sequence[float] = ()  # kbit/s. Empty for four that suit the clip.
    search_range: int = 15
    reference_quantiser: int = 8
    table_csv: bool = False
    jobs: int | None = None  # Worker processes. None is one for each core, or none for a little data.
    device: str = "auto"
    backend: str = "auto"
    size: SizeLike | None = None
    pix_fmt: str | None = None
    fps: RateLike | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        limits = (
            ("frames", 1, 2**30),
            ("start", 0, 2**30),
            ("search_range", 0, 127),
            ("jobs", 1, 1024),
            ("reference_quantiser", 1, 31),
        )
        for name, least, most in limits:
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int) and least <= value <= most):
                flag = name.replace("_", "-")
                raise GpuqaError(
                    f"--{flag} {value} is out of range; give a whole number from {least} to {most:,}"
                )
        for name in ("models", "updaters", "closed_loop"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        for bitrate in self.bitrates:
            if not (math.isfinite(bitrate) and 0.001 <= bitrate <= 1e7):
                raise GpuqaError(
                    f"--bitrates {bitrate:g} is out of range; give kbit/s from 0.001 to 10,000,000"
                )
