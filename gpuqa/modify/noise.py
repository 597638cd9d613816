"""Noise frames and noise macroblocks. Frames that do not change pass through as views, uncopied."""

from collections.abc import Container, Iterable, Iterator

import torch

from gpuqa.modify.generator import WORD_BYTES, as_samples, derive_key, noise_frame, storage_dtype, words_at
from gpuqa.video import FrameBatch


def replace_frames(batches: Iterable[FrameBatch], indexes: Container[int], seed: int) -> Iterator[FrameBatch]:
    seen = 0
    for batch in batches:
        done = 0
        for place in (place for place in range(len(batch)) if seen + place in indexes):
            if place > done:
                yield batch[done:place]
            yield noise_frame(batch.format, seed=seed, index=seen + place, device=batch.device)
            done = place + 1
        if done < len(batch):
            yield batch[done:]
        seen += len(batch)


def insert_frames(batches: Iterable[FrameBatch], period: int, seed: int) -> Iterator[FrameBatch]:
    seen = 0
    for batch in batches:
        done = 0
        for end in range(period - seen % period, len(batch) + 1, period):
            yield batch[done:end]
            yield noise_frame(batch.format, seed=seed, index=seen + end, device=batch.device)
            done = end
        if done < len(batch):
            yield batch[done:]
        seen += len(batch)


def replace_blocks(batches: Iterable[FrameBatch], count: int, seed: int, size: int) -> Iterator[FrameBatch]:
    seen = 0
    for batch in batches:
        yield _with_noise_blocks(batch, seen, count, seed, size)
        seen += len(batch)


def _with_noise_blocks(batch: FrameBatch, first: int, count: int, seed: int, size: int) -> FrameBatch:
    format, frames, device = batch.format, len(batch), batch.device
    rows, columns = format.height // size, format.width // size

    # Each macroblock of the video draws a lot, and the highest of each frame win. Lots never tie, since
    # the generator is a bijection of its counter. So a level keeps the blocks of the levels below it.
    numbers = torch.arange(first * rows * columns, (first + frames) * rows * columns, device=device)
    numbers = numbers.view(frames, rows * columns)
    places = words_at(derive_key(seed, "places"), numbers).topk(count, sorted=False).indices
    winners = numbers.gather(1, places).unsqueeze(-1)
    where = (torch.arange(frames, device=device).unsqueeze(1), places // columns, places % columns)

    planes = []
    for name, plane in zip(format.plane_names, batch.planes, strict=True):
        across, down = (0, 0) if name == "y" else format.chroma_shift
        height, width = size >> down, size >> across
        length = height * width * format.dtype.itemsize // WORD_BYTES
        words = words_at(
            derive_key(seed, "blocks", name), winners * length + torch.arange(length, device=device)
        )
        copy = plane.view(storage_dtype(format)).clone(memory_format=torch.contiguous_format)
        blocks = copy.unfold(1, height, height).unfold(2, width, width)
        blocks.index_put_(where, as_samples(words, format).view(frames, count, height, width))
        planes.append(copy.view(plane.dtype))
    return FrameBatch(tuple(planes), format)
