"""Making a study: blind clips and their page for the viewers, and a key that stays outside."""

import math
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av

from gpuqa.analysis.opinion.key import (
    FORMAT_VERSION,
    KEY_NAME,
    PROTOCOLS,
    RATINGS,
    SAMPLE_SECONDS,
    Stimulus,
    StudyKey,
)
from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.output_kinds import INTERNAL
from gpuqa.core.outputs import StrPath, check_outputs, write_text
from gpuqa.report.file_names import short_names
from gpuqa.report.study.clips import ClipWriter
from gpuqa.report.study.remarks import clip_notes, duration_text, length_notes, session_seconds
from gpuqa.report.templating import templates
from gpuqa.scoring.frames import CommonFrames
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
    with CommonFrames(reference, distorted, options) as pairs, _building(folder) as viewers:
        clips = [viewers / "clips" / f"{stimulus.blind}.webm" for stimulus in stimuli]
        # In sscqe nobody sees the reference.
        frames = _write_clips(pairs, [None if protocol == "sscqe" else clips[0], *clips[1:]], progress)
        seconds = frames / pairs.reference.fps
        session = session_seconds(protocol, len(distorted), float(seconds))
        key = StudyKey(_blind_name(), protocol, stimuli, clip_notes(pairs) + length_notes(session))
        write_text(viewers / PAGE, _page(key, pairs, seconds, duration_text(session)), INTERNAL)
        key.write(folder / KEY_NAME)
    (folder / RATINGS).mkdir(exist_ok=True)
    return key


def _blind_name() -> str:
    """Letters only, so that a spreadsheet cannot take the name for a number or a date."""
    return "".join(secrets.choice("bcdfghjkmnpqrstvwxz") for _ in range(10))


@contextmanager
def _building(folder: Path) -> Iterator[Path]:
    """A hidden folder that becomes the viewers' only if the block succeeds."""
    partial, existed = folder / f".partial-{_blind_name()}", folder.exists()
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
        if not existed:
            with suppress(OSError):
                folder.rmdir()  # Succeeds only if nothing was written.


def _write_clips(pairs: CommonFrames, paths: Sequence[Path | None], progress: bool) -> int:
    """Write the frames that all inputs have, the reference's first, and return their number."""
    formats, frames = [each.match.format for each in (pairs.inputs[0], *pairs.inputs)], 0
    with ExitStack() as stack:
        writers = {
            index: stack.enter_context(ClipWriter(path, formats[index], pairs.reference.fps, pairs.matrix))
            for index, path in enumerate(paths)
            if path
        }
        for pictures in pairs.pictures(progress):
            for index, writer in writers.items():
                writer.write(pictures[index])
            frames += 1
        if not frames:
            raise GpuqaError(
                f"{pairs.reference.path}: none of its frames is present in all the encodes; check --offset"
            )
    return frames


def _page(key: StudyKey, pairs: CommonFrames, seconds: Fraction, duration: str) -> str:
    reference, *encodes = (stimulus.blind for stimulus in key.stimuli)
    shape = pairs.inputs[0].match.format
    study = {
        "format_version": FORMAT_VERSION,
        "id": key.study,
        "protocol": key.protocol,
        "clips": sorted([reference, *encodes] if key.protocol == "pairs" else encodes),
        "width": shape.width,
        "height": shape.height,
        "fps": float(pairs.reference.fps),
    }
    if key.protocol == "dsis":
        study["original"] = reference
    if key.protocol == "sscqe":
        samples = max(1, math.floor(seconds / Fraction(SAMPLE_SECONDS)))
        study["sample_times"] = [SAMPLE_SECONDS * (index + 1) for index in range(samples)]
    return templates().get_template("study/index.html").render(study=study, duration=duration)
