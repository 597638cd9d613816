"""What a search found, and its JSON."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from gpuqa.core import __version__
from gpuqa.targeting.request import Request

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Probe:
    """`samples` is 0 for the whole video. One that is `reused` came from an earlier search.

    `score_margin` is half the 95% interval of a score from samples.
    """

    quality: float
    score: float
    bitrate_kbps: float
    frames: int
    samples: int
    reused: bool = False
    score_margin: float | None = None


@dataclass(frozen=True)
class Estimate:
    """What the samples say of the whole at their best setting. The margins are half their 95% intervals."""

    quality: float
    score: float
    score_margin: float
    bitrate_kbps: float
    bitrate_margin_kbps: float


@dataclass(frozen=True)
class Answer:
    """For one file. With an `error`, it has only its probes so far.

    An estimate has `reached` the value only if its whole interval has.
    """

    source: str
    statistic: str
    reached: bool = False
    quality: float | None = None
    score: float | None = None
    bitrate_kbps: float | None = None
    size_bytes: int | None = None
    is_estimate: bool = False
    estimate: Estimate | None = None
    command: list[str] = field(default_factory=list)
    probes: list[Probe] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""


def answers_json(request: Request, answers: Sequence[Answer]) -> dict[str, Any]:
    goal, results = request.goal, [asdict(answer) for answer in answers]
    return {
        "format_version": FORMAT_VERSION,
        "gpuqa_version": __version__,
        "encoder": request.encoder,
        "options": request.options,
        "metric": goal.column.name,
        "statistic": goal.statistic,
        "value": goal.value,
        "tolerance": goal.tolerance,
        "results": results,
    }
