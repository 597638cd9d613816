"""A counter-based generator: word n of a key is SplitMix64's n-th output from that state.

A word depends on its key and counter alone and takes only integer arithmetic, so a seed gives the same
bytes on every device and at every batch size, which torch's own generators do not.
"""

import hashlib
import operator

import torch

from gpuqa.video import FrameBatch, VideoFormat, sample_dtype

WORD_BYTES = 8
_CPU_CHUNK_WORDS = 1 << 16  # The twelve passes over a chunk then stay in the L2 cache.


def _signed(word: int) -> int:
    """torch has no arithmetic on uint64, but int64 wraps round to the same bits."""
    return (word + (1 << 63)) % (1 << 64) - (1 << 63)


_GAMMA = _signed(0x9E3779B97F4A7C15)
_ROUNDS = ((30, _signed(0xBF58476D1CE4E5B9)), (27, _signed(0x94D049BB133111EB)), (31, None))


def derive_key(seed: int, *purpose: str | int) -> int:
    """An independent key for each use of a seed."""
    text = "/".join(map(str, (operator.index(seed), *purpose)))
    return int.from_bytes(
        hashlib.blake2b(text.encode(), digest_size=WORD_BYTES).digest(), "little", signed=True
    )


def words_at(key: int, counters: torch.Tensor) -> torch.Tensor:
    """64 random bits for each int64 counter."""
    return _mix((counters + 1).mul_(_GAMMA).add_(key))


def _mix(state: torch.Tensor) -> torch.Tensor:
    for shift, multiplier in _ROUNDS:
        # The mask turns torch's arithmetic shift into a logical one.
        state.bitwise_xor_(state.bitwise_right_shift(shift).bitwise_and_((1 << (64 - shift)) - 1))
        if multiplier:
            state.mul_(multiplier)
    return state


def first_words(key: int, count: int, device: torch.device) -> torch.Tensor:
    """`words_at` for the counters 0 to `count` - 1."""
    words = torch.empty(count, dtype=torch.int64, device=device)
    chunk = min(count, _CPU_CHUNK_WORDS) if words.is_cpu else count
    steps = torch.arange(1, chunk + 1, device=device).mul_(_GAMMA)
    for start in range(0, count, chunk):
        part = words.narrow(0, start, min(chunk, count - start))
        _mix(torch.add(steps.narrow(0, 0, len(part)), _signed(key + start * _GAMMA), out=part))
    return words


def storage_dtype(format: VideoFormat) -> torch.dtype:
    """The type to work in: torch has few ops for uint16, and int16 holds the same bits."""
    return torch.uint8 if format.bits == 8 else torch.int16


def as_samples(words: torch.Tensor, format: VideoFormat) -> torch.Tensor:
    """Cut words, along their last dimension, into samples that are uniform over the whole range."""
    samples = words.view(storage_dtype(format))
    return samples if format.bits in (8, 16) else samples.bitwise_and_(format.peak)


def noise_frame(
    format: VideoFormat, *, seed: int, index: int, device: torch.device | str = "cpu"
) -> FrameBatch:
    """One frame of uniform noise, independent of every other seed and index."""
    words = first_words(
        derive_key(seed, "frame", index), -(-format.frame_bytes // WORD_BYTES), torch.device(device)
    )
    samples = as_samples(words, format).view(sample_dtype(format))
    planes, start = [], 0
    for height, width in format.plane_shapes:
        planes.append(samples.narrow(0, start, height * width).view(1, height, width))
        start += height * width
    return FrameBatch(tuple(planes), format)
