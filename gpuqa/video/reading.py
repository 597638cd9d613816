"""One video as batches."""

import itertools
import sys
from collections.abc import Iterator

import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.video.batch import FrameBatch
from gpuqa.video.convert import DEFAULT_MATRIX, Converter
from gpuqa.video.devices import resolve_device
from gpuqa.video.format import VideoFormat
from gpuqa.video.limits import check_batch_size
from gpuqa.video.prefetch import in_background
from gpuqa.video.source import Video
from gpuqa.video.staging import default_batch_size, make_stager


def read_batches(
    video: Video,
    device: torch.device | str = "cpu",
    batch_size: int | None = None,
    start: int = 0,
    frames: int | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
) -> Iterator[FrameBatch]:
    """Stream `frames` frames from `start`, converted to `format` if one is given.

    Decoding runs on a background thread, unless `threads` is 1. Conversions are added to `video.notes`.
    """
    if start < 0 or (frames is not None and frames < 1):
        raise GpuqaError(
            f"{video.path}: cannot read {frames} frames from frame {start}; give positive numbers"
        )
    device, target = resolve_device(device), format or video.format
    capacity = default_batch_size(target, device) if batch_size is None else batch_size
    check_batch_size(capacity, target, inputs=1)
    if video.first_picture.rgb:
        video.notes.append(
            f"{video.path}: RGB is converted to {target.pix_fmt} with the {DEFAULT_MATRIX} matrix"
        )
    elif target != video.format:
        video.notes.append(f"{video.path}: {video.format} is converted to {target}")
    video.threads = threads
    convert, stager = Converter(video, target), make_stager(target, device, capacity)
    stop = sys.maxsize if frames is None else start + frames
    source = itertools.islice(video.frames((lambda index: index >= start) if start else None), stop)
    pictures = (convert(frame.picture, frame.index) for frame in source if frame.picture)
    queue = in_background(video, pictures, capacity, costly=convert.is_costly)
    while not video.is_closed:
        count = 0
        for planes in itertools.islice(queue, capacity):
            stager.add(planes)
            count += 1
        if not count:
            return
        yield stager.batch(0, count)
        stager.clear()
    raise GpuqaError(
        f"{video.path}: was closed before all its batches were read; read them inside the `with`"
    )
