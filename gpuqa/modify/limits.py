"""Limits that keep a mistyped length, or a source that never ends, from filling the disk."""

import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpuqa.core import GpuqaError, StrPath, is_standard_output
from gpuqa.video import FrameBatch, VideoFormat

MOST_SYNTHETIC_FRAMES = 1_000_000
MOST_SYNTHETIC_BYTES = 1 << 40  # Before compression.
_RESERVE_BYTES = 256 << 20


def check_synthetic_length(frames: int, format: VideoFormat) -> None:
    most = min(MOST_SYNTHETIC_FRAMES, MOST_SYNTHETIC_BYTES // format.frame_bytes)
    if frames > most:
        raise GpuqaError(
            f"{frames:,} frames of {format} are over the limit of {MOST_SYNTHETIC_FRAMES:,} frames and "
            f"{MOST_SYNTHETIC_BYTES >> 40} TiB of samples; give --frames {most} or fewer"
        )


def within_free_space(
    batches: Iterable[FrameBatch], output: StrPath, expected_bytes: int | None
) -> Iterator[FrameBatch]:
    """Refuses an uncompressed file that cannot fit, and stops any file before the disk is full."""
    path = Path(output).resolve()
    if is_standard_output(output) or (path.exists() and not path.is_file()):
        yield from batches
        return
    folder = next(parent for parent in path.parents if parent.exists())
    disk = shutil.disk_usage(folder)
    if disk.total and path.suffix.lower() in (".y4m", ".yuv") and (expected_bytes or 0) > disk.free:
        raise GpuqaError(
            f"{output}: would take {(expected_bytes or 0) / 1e9:,.1f} GB, but {disk.free / 1e9:,.1f} GB are "
            "free; make it shorter, or write it to another disk or as .mkv"
        )
    reserve = min(_RESERVE_BYTES, disk.free // 10)
    for batch in batches:
        if shutil.disk_usage(folder).free < reserve:
            raise GpuqaError(
                f"{output}: would fill the disk, so it is not written; make it shorter, or use another disk"
            )
        yield batch
