"""The key of a study: which clip each blind name stands for."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from gpuqa.analysis.tables.documents import read_document
from gpuqa.core import GpuqaError, write_json

FORMAT_VERSION = 1  # Of the key, and of the viewers' files.
KEY_NAME, RATINGS = "key.json", "ratings"  # In a study's folder.
PROTOCOLS = ("dsis", "sscqe", "pairs")
SAMPLE_SECONDS = 0.5  # Between two readings of the sscqe slider.


@dataclass(frozen=True)
class Stimulus:
    blind: str
    name: str
    path: str


@dataclass(frozen=True)
class StudyKey:
    """The first of the `stimuli` is the reference."""

    study: str
    protocol: str
    stimuli: list[Stimulus]
    notes: list[str]

    def write(self, path: Path) -> None:
        write_json(path, {"format_version": FORMAT_VERSION, **asdict(self)})


def read_key(path: Path) -> StudyKey:
    kind = f"the {KEY_NAME} that gpuqa study wrote"
    document = read_document(path, kind, FORMAT_VERSION)
    try:
        stimuli = [
            Stimulus(*(str(entry[name]) for name in ("blind", "name", "path")))
            for entry in document["stimuli"]
        ]
        return StudyKey(str(document["study"]), str(document["protocol"]), stimuli, list(document["notes"]))
    except (KeyError, TypeError) as error:
        raise GpuqaError(f"{path}: is not the key of a study; give {kind}") from error


def keys_near(ratings: Path) -> Iterable[Path]:
    """The keys beside a viewer's file, or one folder up."""
    return [key for folder in ratings.resolve().parents[:2] if (key := folder / KEY_NAME).is_file()]
