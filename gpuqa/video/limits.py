"""Limits, far above real use, that are checked before anything is allocated. Frame size is in `format`."""

from gpuqa.core import GpuqaError
from gpuqa.video.format import VideoFormat

MAX_DISTORTED = 128
MAX_THREADS = 1024
MAX_BATCH_FRAMES = 65536
MAX_BATCH_BYTES = 16 << 30


def check_batch_size(batch_size: int, video_format: VideoFormat, inputs: int) -> None:
    most = min(MAX_BATCH_FRAMES, max(1, MAX_BATCH_BYTES // (video_format.frame_bytes * inputs)))
    if not 1 <= batch_size <= most:
        raise GpuqaError(
            f"a batch of {batch_size} frames of {video_format} is outside the limits; give 1 to {most}"
        )


def check_threads(threads: int | None) -> None:
    if threads is not None and not 1 <= threads <= MAX_THREADS:
        raise GpuqaError(f"{threads} threads is outside the limits; give 1 to {MAX_THREADS}")


def check_distorted_count(count: int) -> None:
    if not 1 <= count <= MAX_DISTORTED:
        raise GpuqaError(
            f"{count} distorted files is outside the limits; give 1 to {MAX_DISTORTED} at a time"
        )
