"""Checking a guessed layout of raw video against its samples.

In the right layout a sample is like its neighbours: the next in its row, the one below it, and the same one
in the next frame. In a wrong layout, some of those are far away in the picture.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuqa.core import GpuqaError, Message
from gpuqa.video.format import VideoFormat

_RUN = 128  # The samples that are compared at each place in the file.
_LEAST_SIDE = 32
# Places, and the lead that another layout needs there. The quick look settles an ordinary file. On real clips
# a wrong layout leads by at most 0.11, and the right one by at least 0.6 unless the picture has no colour.
_LOOKS = (24, 0.1), (256, 0.3)
_LEVEL = 0.05  # A smaller lead is chance.
_GOLDEN = (5**0.5 - 1) / 2  # Steps of this share of a file meet every part of a frame, whatever its size.


class _Plane(NamedTuple):
    step: int  # From a sample to the next of its kind.
    row: int
    rows: int


def _layouts(width: int, height: int) -> dict[str, list[_Plane]]:
    luma, across, down = _Plane(1, width, height), -(-width // 2), -(-height // 2)
    return {
        "yuv420p": [luma, _Plane(1, across, 2 * down)],
        "yuv422p": [luma, _Plane(1, across, 2 * height)],
        "yuv444p": [_Plane(1, width, 3 * height)],
        "gray": [luma],
        "nv12": [luma, _Plane(2, 2 * across, down)],
        "uyvy422 or yuyv422": [_Plane(4, 4 * across, height)],
        "rgb24": [_Plane(3, 3 * width, height)],
    }


def _length(planes: list[_Plane]) -> int:
    return sum(plane.row * plane.rows for plane in planes)


def _neighbours(planes: list[_Plane], place: int) -> tuple[int, int, int]:
    """How far on they are from the sample at this place in the file."""
    plane = planes[place % _length(planes) >= _length(planes[:1])]
    return plane.step, plane.row, _length(planes)


def _misfits(path: str, guessed: VideoFormat, probes: int) -> dict[str, np.ndarray]:
    """The mean logarithm of the differences from each neighbour, for the layouts that fit the file's size."""
    size = guessed.dtype.itemsize
    total = Path(path).stat().st_size // size
    layouts = _layouts(guessed.width, guessed.height)
    layouts = {name: planes for name, planes in layouts.items() if not total % _length(planes)}
    places = [int(at * _GOLDEN % 1 * total) for at in range(probes)]
    # The last frame's next is the first, and a lone frame's says nothing.
    kinds = 3 if all(total > _length(planes) for planes in layouts.values()) else 2
    others = [
        [[(place + lag) % total for lag in _neighbours(planes, place)[:kinds]] for place in places]
        for planes in layouts.values()
    ]
    starts, which = np.unique(np.append(places, others).astype(np.int64), return_inverse=True)
    runs = np.zeros((len(starts), _RUN), guessed.dtype)
    with Path(path).open("rb", buffering=0) as file:
        for start, run in zip(starts.tolist(), runs, strict=True):
            file.seek(start * size)
            file.readinto(run.data)
    levels = runs.astype(np.float32) / (1 << guessed.bits - 8)
    here, there = levels[which[:probes], None], levels[which[probes:].reshape(-1, probes, kinds)]
    costs = np.log1p(np.abs(there - here).mean(3)).mean(1)
    return dict(zip(layouts, costs, strict=True))


def check_layout(path: str, guessed: VideoFormat) -> None:
    own = "gray" if guessed.chroma == "grey" else f"yuv{guessed.chroma}p"
    is_whole = not Path(path).stat().st_size % guessed.frame_bytes  # Otherwise it is refused for that.
    if not is_whole or own not in _layouts(2, 2) or min(guessed.width, guessed.height) < _LEAST_SIDE:
        return
    for probes, lead in _LOOKS:
        costs = _misfits(path, guessed, probes)
        leads = {name: costs[own] - cost for name, cost in costs.items()}
        # Flicker makes every second frame the more alike, so rows that fit worse rule a layout out.
        sums = {name: lead.sum() for name, lead in leads.items() if lead[:2].sum() > -_LEVEL}
        if sums[best := max(sums, key=sums.__getitem__)] < lead:
            return
    depth = f"{guessed.bits}le" if guessed.bits > 8 and best.endswith(("p", "gray")) else ""
    raise GpuqaError(
        Message(
            "wrong_raw_format",
            path,
            "its samples look like {best}{depth}, not {pix_fmt}; give its format with --pix-fmt",
            best=best,
            depth=depth,
            pix_fmt=guessed.pix_fmt,
        )
    )
