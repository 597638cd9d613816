"""Choosing the rungs of a bitrate ladder from a title's encodes."""

import numpy as np

from gpuqa.analysis.hulls import SizeCurves

LEAST_STEP = 1.5  # Between the bitrates of two rungs. Closer ones cost storage, and are hard to tell apart.
TOP_VMAF = 95  # Few viewers see a gain above it.


def choose_rungs(
    curves: SizeCurves, pixels: dict[int, int], enough: float | None = None
) -> list[tuple[int, float]]:
    """The size and bitrate of each rung, from the lowest. `pixels` are each size's.

    A rung is a real encode that no other size's curve beats. The top one is the best, or the cheapest whose
    signed quality is `enough`. Going down, sizes never grow.
    """
    unbeaten = sorted(
        (bitrate, signed_quality, size)
        for size, (bitrates, signed_qualities) in curves.curves.items()
        for bitrate, signed_quality, best in zip(
            bitrates, signed_qualities, curves.qualities_at(bitrates).max(0), strict=True
        )
        if signed_quality >= best or np.isclose(signed_quality, best)
    )
    top = next(
        (at for at, (_, signed_quality, _) in enumerate(unbeaten) if enough and signed_quality >= enough),
        len(unbeaten),
    )
    rungs: list[tuple[int, float]] = []
    for bitrate, _, size in reversed(unbeaten[: top + 1]):
        if not rungs or (bitrate * LEAST_STEP <= rungs[-1][1] and pixels[size] <= pixels[rungs[-1][0]]):
            rungs.append((size, float(bitrate)))
    return rungs[::-1]
