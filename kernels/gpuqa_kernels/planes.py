"""The check that stands between a caller's arrays and kernels that trust them."""

from typing import Any


def check_planes(ref: Any, dist: Any, least: int) -> None:
    """Refuse a pair of arrays or tensors that a kernel would read out of bounds."""
    shape = ref.shape
    if len(shape) != 3 or shape != dist.shape or ref.dtype != dist.dtype or min(shape[1:]) < least:
        raise ValueError(
            f"planes must be alike and [N, H, W] of at least {least}x{least}, not {ref.dtype} "
            f"{list(shape)} and {dist.dtype} {list(dist.shape)}"
        )
