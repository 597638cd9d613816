"""What a comparison found, and its JSON and CSV forms."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from gpuqa.core import Message, StrPath, __version__, csv_kind, json_kind, strict_json, write_csv, write_json
from gpuqa.metrics import Column
from gpuqa.video import PairingOptions, VideoFormat

FORMAT_VERSION = 1
COMPARE_JSON, COMPARE_CSV = json_kind("compare", "device"), csv_kind("compare", "distorted,frame,")


@dataclass(frozen=True, repr=False)
class Result:
    """The scores of one distorted video."""

    path: str
    format: VideoFormat
    """As a player shows it, after any filters."""
    scored_format: VideoFormat
    """The format in which the two videos were compared."""
    codec: str
    fps: Fraction
    bitrate_kbps: float
    offset: int
    notes: list[Message]
    """What was converted or assumed. Each is a sentence that also has a `code`."""
    summary: dict[str, dict[str, float]]
    """By column, then by statistic, as in `summary["psnr_y"]["mean"]`."""
    per_frame: dict[str, np.ndarray]
    """A NumPy array for each column, and the reference's frame numbers as `"frame"`."""
    frame_types: str = ""  # I, P or B for each frame that was decoded, in display order.
    packet_bytes: int | None = None  # Of a compressed video.
    bits_per_pixel: float | None = None
    """For a still image, from its file size."""
    decoded_on: str = "cpu"
    """`nvdec` if NVDEC decoded the whole distorted video, and otherwise `cpu`."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each metric's options, and what it assumed of this pair."""
    colour: dict[str, Any] = field(default_factory=dict)
    """The distorted video's own colour tags and HDR metadata, as in the JSON."""
    read_as: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The tags by which the `reference` and the `distorted` video were read."""

    @property
    def note_codes(self) -> list[str]:
        """The code of each of `notes`."""
        return [note.code for note in self.notes]

    @property
    def frames(self) -> int:
        """How many frames were scored."""
        return len(self.per_frame["frame"])

    def __repr__(self) -> str:
        means = ", ".join(f"{name}={pooled['mean']:.6g}" for name, pooled in self.summary.items())
        return f"Result({self.path!r}, frames={self.frames}, {means})"


@dataclass(frozen=True, repr=False)
class Comparison:
    """The scores of one or more distorted videos against a reference, and how they were made."""

    reference_path: str
    reference_format: VideoFormat
    reference_fps: Fraction
    results: list[Result]
    """One `Result` for each distorted video, in order."""
    columns: tuple[Column, ...]
    device: str
    backends: dict[str, str]
    """The backend that ran each metric."""
    settings: dict[str, dict[str, Any]]
    """Each metric's options, and what it assumed of the first pair."""
    pairing: PairingOptions
    is_one_video: bool = False  # Which then stands for the reference too.
    reference_colour: dict[str, Any] = field(default_factory=dict)
    """As a result's `colour`."""
    segments: int = 0
    """In how many segments it was scored; 0 for one pass."""
    reused_segments: int = 0
    """How many of those `resume` had kept."""

    def __repr__(self) -> str:
        return f"Comparison({self.reference_path!r}, {self.results})"

    @property
    def notes(self) -> list[Message]:
        """The notes of all results, each once."""
        return list(dict.fromkeys(note for result in self.results for note in result.notes))

    def to_dict(self) -> dict[str, Any]:
        """The JSON document, in plain Python types."""
        given = self.pairing
        pairing = asdict(given) | {"fps": given.fps and str(given.fps), "offset": given.offset or 0}
        document = {
            "format_version": FORMAT_VERSION,
            "gpuqa_version": __version__,
            "device": self.device,
            "backends": self.backends,
            "settings": self.settings,
            "pairing": pairing,
            "reference": _describe(self.reference_path, self.reference_format, self.reference_fps)
            | {"colour": self.reference_colour},
            "results": [_describe_result(result) for result in self.results],
        }
        return strict_json(document)

    def write_json(self, path: StrPath) -> None:
        """As `--json` does."""
        write_json(path, self.to_dict(), COMPARE_JSON)

    def write_csv(self, path: StrPath) -> None:
        """One row for each frame of each distorted video."""
        names = ["frame", *(column.name for column in self.columns)]
        write_csv(path, ["distorted", *names], self._rows(names), COMPARE_CSV)

    def _rows(self, names: list[str]) -> Iterator[tuple[Any, ...]]:
        for result in self.results:
            absent = np.full(result.frames, np.nan)
            for row in zip(*(result.per_frame.get(name, absent).tolist() for name in names), strict=True):
                yield result.path, *row


def _describe_format(video_format: VideoFormat) -> dict[str, Any]:
    names = ("width", "height", "pix_fmt", "bits", "full_range")
    return {name: getattr(video_format, name) for name in names}


def _describe(path: str, video_format: VideoFormat, fps: Fraction) -> dict[str, Any]:
    return {"path": path, **_describe_format(video_format), "fps": float(fps)}


def _describe_result(result: Result) -> dict[str, Any]:
    stream = {"codec": result.codec, "bitrate_kbps": result.bitrate_kbps, "decoded_on": result.decoded_on}
    stream |= {"bits_per_pixel": result.bits_per_pixel} if result.bits_per_pixel else {}
    return {
        "distorted": _describe(result.path, result.format, result.fps) | stream | {"colour": result.colour},
        "scored_as": _describe_format(result.scored_format),
        "read_as": result.read_as,
        "offset": result.offset,
        "frames": result.frames,
        "notes": [*map(str, result.notes)],
        "note_codes": result.note_codes,
        "settings": result.settings,
        "summary": result.summary,
        "per_frame": result.per_frame,
    }
