"""Checks of what is asked of an inspection, light enough to run before any scoring."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

from gpuqa.core import PICTURE, REPORT, UNMARKED, GpuqaError, Kind, check_outputs, csv_kind, unknown_name

MOST_FRAMES = 100
PICTURES = ("reference", "distorted", "difference", "ssim", "histograms")  # And the metrics' heat maps.


def check_request(frames: Sequence[int], worst: int | None, gain: float) -> None:
    if bool(frames) == (worst is not None):
        raise GpuqaError("say which frames to inspect: give either --frame N,... or --worst K")
    if not 1 <= (count := len(frames) if worst is None else worst) <= MOST_FRAMES:
        raise GpuqaError(f"cannot inspect {count} frames; ask for 1 to {MOST_FRAMES} at a time")
    if not 0 < gain < math.inf:
        raise GpuqaError(f"--gain {gain:g} would hide all differences; give a number above zero")


def check_column(by: str | None, columns: Collection[str]) -> None:
    if by is not None and by not in columns:
        raise unknown_name("column", by, columns)


def outputs_in(folder: Path) -> list[tuple[Path, Kind]]:
    """The page, the contact sheet and the table. Only the page beside it shows that the table is ours."""
    page = folder / "report.html"
    table = csv_kind("inspect", "frame,") if page.is_file() else UNMARKED
    return [(page, REPORT), (folder / "contact-sheet.png", PICTURE), (folder / "frames.csv", table)]


def picture_path(folder: Path, frame: int, kind: str) -> Path:
    return folder / f"frame-{frame:06}-{kind}.png"


def check_pictures(folder: Path, frames: Sequence[int], maps: Sequence[str]) -> None:
    """Without `frames`, any frame may turn out to be among the worst."""
    frames = frames or [
        int(number)
        for path in folder.glob("frame-*-*.png")
        if (number := path.name.split("-")[1]).isdecimal()
    ]
    paths = {picture_path(folder, frame, kind) for frame in frames for kind in (*PICTURES, *maps)}
    check_outputs((path, PICTURE) for path in sorted(paths))


def check_inputs(inputs: Sequence[str], folder: Path) -> None:
    from gpuqa.video import is_pipe

    check_outputs(outputs_in(folder), inputs)
    for path in inputs:
        if is_pipe(path):
            raise GpuqaError(f"{path}: a pipe cannot be read again for pictures; save it to a file first")
        if Path(path).resolve() == folder.resolve():
            raise GpuqaError(
                f"{folder}: is an input image sequence, so the pictures cannot be written there; choose "
                "another folder"
            )
