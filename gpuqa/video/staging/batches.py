"""Batches of frames on a device: their size, and one video as a stream of them."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from gpuqa.core import GpuqaError, Message, core_count
from gpuqa.devices import device_name, made_current
from gpuqa.video.batch import FrameBatch
from gpuqa.video.conversion.converter import Conversion, Converter
from gpuqa.video.format import VideoFormat
from gpuqa.video.limits import check_batch_size
from gpuqa.video.picture import Picture
from gpuqa.video.reading.format_changes import FormatWatch
from gpuqa.video.reading.prefetch import in_background
from gpuqa.video.reading.source import Video
from gpuqa.video.staging.stager import BATCHES_IN_FLIGHT, PlainStager, Stager

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import torch

# On the CPU a batch only has to hide Python's overhead; a frame that fills one alone is not copied.
_CPU_BATCH_PIXELS = 1 << 20
_GPU_BATCH_PIXELS = 16 * 1920 * 1080
_MAX_BATCH_FRAMES = 256
_PINNED_BYTES = 1 << 30  # torch rounds each buffer up to a power of two, so it can take twice this.
_BUFFERS = (
    BATCHES_IN_FLIGHT + 3
)  # One is being scored, one waits in the reader's queue, and one is being filled.
# The torch backend's float maps take about this many times a frame's own bytes.
_WORKING_SET = 64


def default_batch_size(
    video_format: VideoFormat, device: torch.device | str, inputs: int = 2, is_long: bool = False
) -> int:
    """Frames in a batch: by pixel count, and on CUDA within the free memory."""
    pixels = _CPU_BATCH_PIXELS if str(device).startswith("cpu") else _GPU_BATCH_PIXELS * (1 + is_long)
    frames = min(pixels // (video_format.width * video_format.height), _MAX_BATCH_FRAMES)
    if str(device).startswith("cuda"):
        import torch

        in_flight = video_format.frame_bytes * inputs * _BUFFERS
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        free = torch.cuda.mem_get_info(device)[0] + cached  # Or each job would leave the next less room.
        frames = min(
            frames, _PINNED_BYTES // in_flight, free // (in_flight + _WORKING_SET * video_format.frame_bytes)
        )
    return max(frames, 1)


def make_stager(
    device: str,
    capacity: int,
    planes_needed: Callable[[Picture], Sequence[int]],
    copiers: Executor | None = None,
) -> Stager:
    """`copiers` help the readers to fill pinned memory."""
    if not device.startswith("cuda"):
        return PlainStager(device)
    from gpuqa.video.staging.cuda import CudaStager

    return CudaStager(device, capacity, planes_needed, copiers)


def read_batches(
    video: Video,
    device: torch.device | str = "cpu",
    batch_size: int | None = None,
    start: int = 0,
    frames: int | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
    matrix: str | None = None,
) -> Iterator[FrameBatch]:
    """Stream `frames` frames from `start`, converted to `format` if one is given.

    Decoding runs on a background thread, unless `threads` is 1. Conversions are added to `video.notes`.
    """
    for batch in read_arrays(video, device, batch_size, start, frames, format, threads, matrix):
        yield batch if str(batch.planes[0].device) != "cpu" else batch.to("cpu")


def read_arrays(
    video: Video, device: torch.device | str = "cpu", batch_size: int | None = None, start: int = 0,
    frames: int | None = None, format: VideoFormat | None = None, threads: int | None = None,
    matrix: str | None = None,
) -> Iterator[FrameBatch]:  # fmt: skip
    """As `read_batches`, but on the CPU the planes are NumPy arrays, which need no torch."""
    if start < 0 or (frames is not None and frames < 1):
        raise GpuqaError(
            f"{video.path}: cannot read {frames} frames from frame {start}; give positive numbers"
        )
    device, target = device_name(device), format or video.format
    capacity = default_batch_size(target, device) if batch_size is None else batch_size
    check_batch_size(capacity, target, inputs=1)
    conversion = Conversion(target, video.colour.conversion_matrix(matrix))
    if video.colour.rgb:
        note = "RGB is converted to {target.pix_fmt} with the {matrix} matrix"
        video.notes.append(Message("from_rgb", video.path, note, target=target, matrix=conversion.matrix))
    elif target != video.format:
        note = "{stored} is converted to {target}"
        video.notes.append(Message("converted", video.path, note, stored=video.format, target=target))
    _check_open(video)
    video.threads = threads
    converter = Converter(conversion, device, threads=threads or core_count())
    watch = FormatWatch(video, [conversion])
    stager = make_stager(device, capacity, lambda picture: range(len(picture.format.plane_names)))
    stop = sys.maxsize if frames is None else start + frames
    source = itertools.islice(video.frames((lambda index: index >= start) if start else None), stop)
    checked = (watch(frame) for frame in source if frame.picture)
    ready = map(stager.prepare, checked) if stager.prepare else checked
    count = 0
    for frame in in_background(video, ready, capacity, costly=ready is not checked):
        if count and not stager.has_room_for(frame):
            yield from _emptied(stager, count, converter, video)
            count = 0
        stager.add(frame)
        if (count := count + 1) == capacity:
            yield from _emptied(stager, count, converter, video)
            count = 0
    yield from _emptied(stager, count, converter, video)


def _emptied(stager: Stager, count: int, converter: Converter, video: Video) -> Iterator[FrameBatch]:
    if count:
        with made_current(stager.device):
            batch = converter.batch(stager.batch(0, count))
        yield batch
        stager.clear()
        _check_open(video)


def _check_open(video: Video) -> None:
    if video.is_closed:
        raise GpuqaError(
            f"{video.path}: was closed before all its batches were read; read them inside the `with`"
        )
