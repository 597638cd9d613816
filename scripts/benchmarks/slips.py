"""Measure the out-of-step check: its refusals of real aligned pairs, and its misses of slips planted in them.

    python scripts/benchmarks/slips.py ../shared/clips FOLDER

FOLDER keeps the encodes, about 2 GB, for the next run.
"""

import argparse
import itertools
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from aligned_pairs import aligned_pairs
from timing import print_table

import gpuqa
from gpuqa.scoring.frames import picture_pairs
from gpuqa.video.pairing.alignment import AlignmentCheck, Side
from gpuqa.video.pairing.thumbnails import thumbnail

_SHIFTS = [*range(-8, 0), *range(1, 9)]
_LEAST_LOSS_DB = 1
_SHORT_SLIP_FRAMES = 10


def psnr_of_every_pair(reference: np.ndarray, distorted: np.ndarray, peak: int) -> np.ndarray:
    """`[distorted frame, reference frame]`, from whole luma planes."""
    squared = np.zeros((len(distorted), len(reference)))
    for top in range(0, reference.shape[1], 32):
        ref, dist = (each[:, top : top + 32].reshape(len(each), -1) / peak for each in (reference, distorted))
        squared += np.vecdot(dist, dist)[:, None] + np.vecdot(ref, ref) - 2 * dist @ ref.T
    return -10 * np.log10((squared / reference[0].size).clip(min=1e-10))


def planted_slips(comparison: gpuqa.Comparison) -> Iterator[tuple[int, float, bool]]:
    """For each slip: the frames that are out of step, the loss of mean PSNR, and whether it is found.

    Frames are dropped or repeated at the start or in the middle, and the end is cut or held to fit.
    """
    (result,) = comparison.results
    pairs = list(picture_pairs(comparison, result, result.per_frame["frame"]))
    reference = np.array([pair.reference.planes[0] for pair in pairs])
    distorted = np.array([pair.distorted.planes[0] for pair in pairs])
    peak, numbers = result.scored_format.peak, np.arange(len(pairs))
    psnr = psnr_of_every_pair(reference, distorted, peak)
    small_reference, small_distorted = ([*map(thumbnail, each)] for each in (reference, distorted))
    for shift, start in itertools.product(_SHIFTS, (0, len(pairs) // 2)):
        shown = np.where(numbers < start, numbers, (numbers + shift).clip(start, len(pairs) - 1))
        if (slipped := len(pairs) - start - abs(shift)) >= 2:  # With fewer, it is only a freeze.
            check = AlignmentCheck(peak, [Side(), Side()])
            for number, frame in enumerate(shown):
                check.see(number, small_reference[number], small_distorted[frame])
            check.finish()
            yield slipped, (psnr[shown, shown] - psnr[shown, numbers]).mean(), check.slip is not None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    cases, errors = Counter[str](), Counter[str]()
    for source, encode in aligned_pairs(given.clips, given.folder):
        cases["Aligned pairs"] += 1
        try:
            comparison = gpuqa.compare(source, encode, "psnr", planes="y", shortest=True, stretch=True)
        except gpuqa.GpuqaError as refusal:
            print(f"refused: {refusal}")
            errors["Aligned pairs"] += 1
            continue
        if "frozen" in encode.name or "held" in encode.name:
            continue
        for slipped, loss, is_found in planted_slips(comparison):
            length = f"{_SHORT_SLIP_FRAMES} frames or more" if slipped >= _SHORT_SLIP_FRAMES else "fewer"
            cases[kind := f"Slips that last {length}"] += bool(loss >= _LEAST_LOSS_DB)
            if loss >= _LEAST_LOSS_DB and not is_found:
                print(f"missed: {encode.name}, {slipped} frames, {loss:.1f} dB")
                errors[kind] += 1
    print_table(
        ["", "Cases", "Judged wrongly"], ([kind, f"{cases[kind]:,}", f"{errors[kind]}"] for kind in cases)
    )


if __name__ == "__main__":
    main()
