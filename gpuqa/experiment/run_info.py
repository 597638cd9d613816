"""What a stored run says about itself: everything that analysis and reports need besides the points."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpuqa.points import RateKind

ORIGINAL = "original"  # In the `analyzer` column: the unmodified sequence, which all analyzers share.
ANY_PRESET = ""
DIAGNOSIS_NAME = "diagnosis"  # The folder, inside a run's, whose store holds the points of the probes.


class Rates(NamedTuple):
    kind: RateKind
    values: tuple[float, ...]


def keys_text(keys: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {json.dumps(value)}" for name, value in keys.items())


@dataclass(frozen=True)
class SequenceInfo:
    path: str
    width: int
    height: int
    pix_fmt: str
    fps: float
    frames: int
    use_case: str = ""
    synthetic: bool = False
    sha256: str = ""  # Of the file; for synthetic video, of its generator and seed.
    start: int = 0
    pairing: str = ""  # The keys that change how its streams are scored.
    sequence_class: str = ""


@dataclass(frozen=True)
class CodecInfo:
    name: str
    preset: str = ""
    encoder: str = ""
    version: str = ""
    options: dict[str, str] = field(default_factory=dict)
    passes: int = 1
    command: list[str] = field(default_factory=list)
    elsewhere: bool = False
    has_presets: bool = True  # False where it only stands under the presets of other codecs.
    pairing: str = ""


@dataclass(frozen=True)
class AnalyzerInfo:
    levels: list[int] = field(default_factory=list)
    weight: float = 1.0
    subsets: list[list[int]] = field(default_factory=list)


@dataclass(frozen=True)
class UseCaseInfo:
    """`least_speed` is frames/s by preset (or `ANY_PRESET`), at `speed_kbps`, stated for `speed_size`."""

    bitrates: list[float] = field(default_factory=list)
    presets: list[str] = field(default_factory=list)
    least_speed: dict[str, float] = field(default_factory=dict)
    speed_kbps: float | None = None
    speed_size: str | None = None
    bitrate_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class GridInfo:
    """Each combination is a codec of its own; its list holds an index into each option's levels."""

    codec: str
    options: dict[str, list[str]]
    combinations: dict[str, list[int]]
    full_size: int


@dataclass(frozen=True)
class RunInfo:
    name: str
    reference: str
    columns: dict[str, str]  # Which way is better: "higher", "lower" or "zero".
    sequences: dict[str, SequenceInfo]
    analyzers: dict[str, AnalyzerInfo]
    metrics: dict[str, list[str]] = field(default_factory=dict)
    metric_settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # A file is its digest.
    units: dict[str, str] = field(default_factory=dict)
    codecs: list[CodecInfo] = field(default_factory=list)
    use_cases: dict[str, UseCaseInfo] = field(default_factory=dict)
    grid: GridInfo | None = None
    gamma: float = 0.5
    seed: int = 0
    bitrate_range: tuple[float, float] | None = None
    timing: bool = False
    notes: list[str] = field(default_factory=list)
    created: str = ""
    versions: dict[str, str] = field(default_factory=dict)
    machines: dict[str, dict[str, Any]] = field(default_factory=dict)
    config_text: str = ""
    ssim_db: bool = False
    global_psnr: bool = False
    diagnosed: bool = False
