"""The check that stands between a caller's arrays and kernels that trust them."""

from typing import Any

# The widths of the kernels' counters and sums are chosen for these.
_MOST_SIDE = 1 << 15
_MOST_SAMPLES = 1 << 28


def within_limits(height: int, width: int) -> bool:
    return max(height, width) <= _MOST_SIDE and height * width <= _MOST_SAMPLES


def check_planes(ref: Any, dist: Any, least: int) -> None:
    """Refuse a pair of arrays or tensors on which a kernel would read out of bounds, or overflow."""
    shape = ref.shape
    alike = len(shape) == 3 and shape == dist.shape and ref.dtype == dist.dtype
    if not alike or min(shape[1:]) < least or not within_limits(*shape[1:]):
        raise ValueError(
            f"planes must be alike and [N, H, W], of {least} to {_MOST_SIDE} a side, not {ref.dtype} "
            f"{list(shape)} and {dist.dtype} {list(dist.shape)}"
        )
