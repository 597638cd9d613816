"""Making a study: blind clips and their page for the viewers, and a key that stays outside."""

import math
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av

from gpuqa.analysis.opinion import (
    FORMAT_VERSION,
    KEY_NAME,
    PROTOCOLS,
    RATINGS,
    SAMPLE_SECONDS,
    Stimulus,
    StudyKey,
)
from gpuqa.core import INTERNAL, GpuqaError, StrPath, check_outputs, unknown_name, write_text
from gpuqa.report.file_names import short_names
from gpuqa.report.study.recording import Recording
from gpuqa.report.study.remarks import duration_text, length_notes, session_seconds
from gpuqa.report.templating import templates
from gpuqa.video import PairingOptions

VIEWERS, PAGE = "viewers", "index.html"


def write_study(
    reference: StrPath,
    distorted: Sequence[StrPath],
    directory: StrPath,
    protocol: str = "dsis",
    *,
    pairing: PairingOptions | None = None,
    progress: bool = False,
) -> StudyKey:
    """Write `viewers/`, `key.json` and an empty `ratings/`. Frames are paired as by `compare`."""
    if protocol not in PROTOCOLS:
        raise unknown_name("protocol", protocol, PROTOCOLS)
    folder, options = Path(directory), pairing or PairingOptions()
    check_outputs([(folder / KEY_NAME, INTERNAL), (folder / RATINGS / "ratings.csv", INTERNAL)])
    if (folder / KEY_NAME).exists() or (folder / VIEWERS).exists():
        raise GpuqaError(
            f"{folder}: already holds a study, whose ratings need its key; choose another folder"
        )
    paths = [os.path.abspath(path) for path in (reference, *distorted)]  # noqa: PTH100 - links keep their names
    stimuli = [Stimulus(_blind_name(), *named) for named in zip(short_names(paths), paths, strict=True)]
    recording = Recording(reference, distorted, options, progress)
    with _building(folder) as viewers:
        original, *clips = (viewers / "clips" / f"{stimulus.blind}.webm" for stimulus in stimuli)
        # In sscqe nobody sees the reference.
        frames = recording.write(None if protocol == "sscqe" else original, clips)
        seconds = frames / recording.fps
        session = session_seconds(protocol, len(distorted), float(seconds))
        key = StudyKey(_blind_name(), protocol, stimuli, recording.notes + length_notes(session))
        write_text(viewers / PAGE, _page(key, recording, seconds, duration_text(session)), INTERNAL)
        key.write(folder / KEY_NAME)
    (folder / RATINGS).mkdir(exist_ok=True)
    return key


def _blind_name() -> str:
    """Letters only, so that a spreadsheet cannot take the name for a number or a date."""
    return "".join(secrets.choice("bcdfghjkmnpqrstvwxz") for _ in range(10))


@contextmanager
def _building(folder: Path) -> Iterator[Path]:
    """A hidden folder that becomes the viewers' only if the block succeeds."""
    partial = folder / f".partial-{_blind_name()}"
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        (partial / "clips").mkdir(parents=True)
        yield partial
        for clip in sorted((partial / "clips").iterdir()):
            clip.touch()  # Or the files' dates would give away the order of the inputs.
        partial.rename(folder / VIEWERS)
    except (OSError, av.FFmpegError) as error:
        cause = error.strerror or error
        raise GpuqaError(f"{folder}: cannot write the clips ({cause}); check the free space") from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        for made in created:
            with suppress(OSError):
                made.rmdir()  # Succeeds only if nothing was written.


def _page(key: StudyKey, recording: Recording, seconds: Fraction, duration: str) -> str:
    reference, *encodes = (stimulus.blind for stimulus in key.stimuli)
    study = {
        "format_version": FORMAT_VERSION,
        "id": key.study,
        "protocol": key.protocol,
        "clips": sorted([reference, *encodes] if key.protocol == "pairs" else encodes),
        "width": recording.size[0],
        "height": recording.size[1],
        "fps": float(recording.fps),
    }
    if key.protocol == "dsis":
        study["original"] = reference
    if key.protocol == "sscqe":
        samples = max(1, math.floor(seconds / Fraction(SAMPLE_SECONDS)))
        study["sample_times"] = [SAMPLE_SECONDS * (index + 1) for index in range(samples)]
    return templates().get_template("study/index.html").render(study=study, duration=duration)
