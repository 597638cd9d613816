"""What an encoder is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Literal

from gpuqa.core import GpuqaError
from gpuqa.video import UNTAGGED, Colour, VideoFormat

Rate = Literal["bitrate", "quality", "qp"]


class OptionError(GpuqaError):
    """The encoder does not take these settings. Raised by `check`, it keeps an experiment from starting."""


@dataclass(frozen=True)
class RawClip:
    """Uncompressed frames in a file: Y4M, or bare planes if the encoder's `input_suffix` is ".yuv"."""

    path: Path
    format: VideoFormat
    fps: Fraction
    frames: int
    colour: Colour = UNTAGGED
    """The source's colour tags. The file itself can hold only the field order."""
    times: tuple[float, ...] = ()
    """Each frame's time in seconds, if the frame rate varies and the encoder `takes_times`."""
    pixel_aspect: Fraction | None = None
    """A pixel's width over its height, unless it is square."""


@dataclass(frozen=True)
class EncodeSettings:
    """One encode: at `bitrate_kbps`, or at a constant `quality` or fixed `qp` on the encoder's own scale."""

    bitrate_kbps: float | None = None
    quality: float | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    passes: int = 1
    time_limit_seconds: float | None = None
    qp: int | None = None

    def __post_init__(self) -> None:
        if sum(rate is not None for rate in (self.bitrate_kbps, self.quality, self.qp)) != 1:
            raise GpuqaError("an encode needs either a bitrate, a quality or a QP; give exactly one")
        if self.passes not in (1, 2):
            raise GpuqaError(f"an encode cannot have {self.passes} passes; use 1 or 2")

    @property
    def rate(self) -> Rate:
        """Which of the three is given."""
        return "qp" if self.qp is not None else "bitrate" if self.quality is None else "quality"


class Encoder(ABC):
    """Subclass this, and register an instance in `ENCODERS` or under the entry point `gpuqa.encoders`."""

    name: str
    description: str = ""
    input_suffix: str = ".y4m"
    """The form of `clip.path`: ".y4m", or ".yuv" for raw planes."""
    suffix: str = ".nut"
    """The suffix of `output`."""
    takes_times: bool = False
    """Whether it uses `clip.times`. If not, a clip of variable rate is encoded as constant, with a note."""
    takes_qp: bool = False
    """Whether it uses `settings.qp`. If not, `qps` are rejected."""
    files: tuple[Path, ...] = ()
    """The files that `version` depends on. A run stops if one changes."""

    @abstractmethod
    def version(self) -> str:
        """Text that changes whenever the streams may: stored points are reused only under the same."""

    @abstractmethod
    def encode(self, clip: RawClip, output: Path, settings: EncodeSettings) -> None:
        """Write the stream to `output`. Its folder is this encode's own, and may take temporary files."""

    def check(self, video_format: VideoFormat, fps: Fraction, settings: EncodeSettings) -> None:
        """Raise `OptionError`, quickly, if `encode` would reject or ignore any of this.

        By default it rejects options, two passes and constant quality.
        """
        if settings.passes != 1 or settings.quality is not None:
            raise OptionError(
                f"{self.name} supports only one-pass encoding to a bitrate; use target bitrates and one "
                "pass, or another encoder"
            )
        if settings.options:
            raise OptionError(f"{self.name} takes no options; remove {', '.join(settings.options)}")

    def revision(self, rate: Rate, options: Mapping[str, str]) -> str:
        """As `version`, for what can change the streams of only some settings. It is empty for the others."""
        return ""

    def session(self, settings: EncodeSettings) -> AbstractContextManager[None]:
        """Held around `encode`, to wait for something scarce. The wait does not count as encoding time."""
        return nullcontext()

    def decode(self, stream: Path, folder: Path, clip: RawClip, settings: EncodeSettings) -> Path:
        """The stream itself if FFmpeg can read it; otherwise decode it into `folder`, and give that file."""
        return stream
