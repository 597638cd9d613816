"""Writing macroblocks, with one slice for each row (H.262 6.2.4 to 6.2.6)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpuqa.rdmodels.mpeg2 import codes
from gpuqa.rdmodels.mpeg2.headers import unit

_STILL = (0, 0)


@dataclass(frozen=True)
class CodedPicture:
    """All that a decoder is told about a picture; one entry for each macroblock, in raster order."""

    intra: bool
    columns: int
    f_code: int
    quantisers: np.ndarray  # [macroblocks]
    vectors: np.ndarray  # [macroblocks, 2]
    levels: np.ndarray  # [macroblocks, 6, 64]


def f_code_for(search_range: int) -> int:
    """The least that covers the range and half a sample more."""
    return max(1, search_range.bit_length() - 2)


def write_slices(picture: CodedPicture) -> tuple[bytes, np.ndarray]:
    """The slices, and the bits written for each macroblock's coefficients."""
    blocks = _block_codes(picture)
    quantisers, vectors = picture.quantisers.tolist(), picture.vectors.tolist()
    slices = []
    for row, start in enumerate(range(0, len(quantisers), picture.columns)):
        writer = _Slice(quantisers[start], picture.f_code)
        for place in range(start, start + picture.columns):
            own = blocks[6 * place : 6 * place + 6]
            if picture.intra:
                writer.add_intra(quantisers[place], own)
            else:
                at_an_end = place - start in (0, picture.columns - 1)
                writer.add_predicted(quantisers[place], tuple(vectors[place]), own, may_skip=not at_an_end)
        slices.append(unit(row + 1, *writer.fields))
    return b"".join(slices), np.array([len(block) for block in blocks]).reshape(-1, 6).sum(1)


def _block_codes(picture: CodedPicture) -> list[str]:
    """Each block's bits, which are none for an empty block of a P-frame."""
    levels = picture.levels.reshape(-1, 64)[:, picture.intra :]
    block, place = np.nonzero(levels)
    follows = np.diff(block, prepend=-1) == 0
    runs = np.where(follows, np.diff(place, prepend=0) - 1, place)
    symbols = list(map(codes.coefficient, runs.tolist(), levels[block, place].tolist()))
    bounds = np.searchsorted(block, np.arange(len(levels) + 1)).tolist()
    bodies = ["".join(symbols[start:end]) for start, end in pairwise(bounds)]
    if picture.intra:
        return [dc + body + codes.END_OF_BLOCK for dc, body in zip(_dc_codes(picture), bodies, strict=True)]
    # At the start of a predicted block, the code 11 of level 1 is shortened to 1.
    return [body and body.removeprefix("1") + codes.END_OF_BLOCK for body in bodies]


def _dc_codes(picture: CodedPicture) -> list[str]:
    written = []
    for row in picture.levels[..., 0].reshape(-1, picture.columns * 6).tolist():
        last = [128, 128, 128]
        for block, level in enumerate(row):
            plane = max(block % 6 - 3, 0)
            written.append(codes.dc_difference(level - last[plane], plane > 0))
            last[plane] = level
    return written


class _Slice:
    def __init__(self, quantiser: int, f_code: int) -> None:
        self.fields = [codes.field(quantiser, 5), "0"]
        self._quantiser, self._f_code = quantiser, f_code
        self._vector = _STILL
        self._skipped = 0

    def add_intra(self, quantiser: int, blocks: list[str]) -> None:
        self.fields += [codes.address_increment(1), self._kind(codes.INTRA_MACROBLOCK, quantiser), *blocks]

    def add_predicted(
        self, quantiser: int, vector: tuple[int, int], blocks: list[str], may_skip: bool
    ) -> None:
        pattern = sum(32 >> index for index, block in enumerate(blocks) if block)
        before, self._vector = self._vector, vector
        if may_skip and not pattern and vector == _STILL:
            self._skipped += 1
            return
        self.fields.append(codes.address_increment(self._skipped + 1))
        self._skipped = 0
        motion = [
            codes.vector_difference(new - old, self._f_code) for new, old in zip(vector, before, strict=True)
        ]
        if not pattern:
            self.fields += [codes.ONLY_MOVED, *motion]
        elif vector == _STILL:
            self.fields += [self._kind(codes.ONLY_CODED, quantiser), codes.BLOCK_PATTERNS[pattern], *blocks]
        else:
            kind = self._kind(codes.MOVED_AND_CODED, quantiser)
            self.fields += [kind, *motion, codes.BLOCK_PATTERNS[pattern], *blocks]

    def _kind(self, kinds: tuple[str, str], quantiser: int) -> str:
        before, self._quantiser = self._quantiser, quantiser
        return kinds[0] if quantiser == before else kinds[1] + codes.field(quantiser, 5)
