"""What a step is, what it is told, and the rows that it gives."""

import importlib.util
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Row = dict[str, Any]
OK, FAILED, SKIPPED = "ok", "failed", "skipped"
NO_TIME = "no time was left; raise --seconds"

_MODULES = {"ffmpeg-quality-metrics": "ffmpeg_quality_metrics", "lazy-loader": "lazy_loader"}


@dataclass(frozen=True)
class Settings:
    device: str
    folder: str
    """The private folder for clips and scratch."""
    width: int = 1920
    height: int = 1080
    turn: int = 40
    """The frames of a clip before it loops. They fill more than one of a GPU's batches."""
    most_frames: int = 24_000
    kernel_frames: int = 128
    """One call of a kernel reads several times the largest cache, and outlasts its own launch."""
    copy_bytes: int = 1 << 30
    deadline: float = math.inf
    """When the step will be ended, on the monotonic clock."""

    @property
    def is_rehearsal(self) -> bool:
        return self.device == "cpu"

    def path(self, name: str) -> Path:
        return Path(self.folder) / name


@dataclass(frozen=True)
class Step:
    section: str
    name: str
    function: str
    """As "module:function". It takes the `Settings` and `arguments`, and yields rows."""
    arguments: tuple[Any, ...] = ()
    seconds: float = 60
    after: tuple["Step", ...] = ()
    """The steps that must end first."""
    skip: str | None = None
    """Why it cannot run here."""

    @property
    def title(self) -> str:
        return f"{self.section}: {self.name}"


def verdict(fault: str | None) -> Row:
    return {"status": FAILED, "detail": fault} if fault else {"status": OK}


def skipped(reason: str) -> Row:
    return {"status": SKIPPED, "detail": reason}


def why_missing(packages: Iterable[str]) -> str | None:
    missing = [name for name in packages if not importlib.util.find_spec(_MODULES.get(name, name))]
    return f"needs {' and '.join(missing)}" if missing else None
