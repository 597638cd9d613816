"""Where the picture lies in a frame, by its content: inside black bars, or a few samples of padding."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpuqa.video.conversion.converter import Conversion, Converter
from gpuqa.video.conversion.levels import nominal_levels
from gpuqa.video.format import VideoFormat
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.ranges import Reopen
from gpuqa.video.parsing import Rectangle
from gpuqa.video.picture import Picture, on_host
from gpuqa.video.reading.source import Video

_BAR_SAMPLE_FRAMES = 24
_BAR_MEAN, _BAR_MOST = 2.5 / 219, 24 / 219  # Above black, of the way to white.
_PROBED_FRAMES = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512)
_TELLING_FRAMES = 4
_GRIDS = 48, 512  # Samples along each side.
_CLEAR_LEAD = 1.5


def find_picture(video: Video, reopen: Reopen) -> Rectangle | None:
    """What lies inside the black bars that frames from all over the video share, if there are any."""
    if video.is_pipe:
        raise video.refusal("pipe_read_twice", "--crop auto cannot read a pipe twice; give --crop W:H:X:Y")
    stored = video.format
    grey = replace(stored, chroma="grey")
    convert, (black, span) = Converter(Conversion(grey, "bt601")), nominal_levels(grey, is_chroma=False)
    is_lit = [np.zeros(side, bool) for side in (stored.width, stored.height)]
    step = max(1, (video.expected_frames or video.packet_count or 0) // _BAR_SAMPLE_FRAMES)
    with reopen(video) as again:
        for picture in filter(
            None, (frame.picture for frame in again.frames(lambda index: index % step == 0))
        ):
            luma = convert(picture).planes[0]
            for axis, lines in enumerate(is_lit):
                lines |= (luma.mean(axis) > black + _BAR_MEAN * span) | (
                    luma.max(axis) > black + _BAR_MOST * span
                )
    if not all(lines.any() for lines in is_lit):
        return None
    (x, right), (y, bottom) = (np.flatnonzero(lines)[[0, -1]].tolist() for lines in is_lit)
    return inner_rectangle(x, y, right + 1, bottom + 1, stored)


def inner_rectangle(
    left: float, top: float, right: float, bottom: float, whole: VideoFormat
) -> Rectangle | None:
    """The whole chroma samples within those edges, unless that is all of the picture or nothing."""
    across, down = (1 << shift for shift in whole.chroma_shift)
    x, y = int(-(-left // across) * across), int(-(-top // down) * down)
    width = (whole.width if right == whole.width else int(right // across * across)) - x
    height = (whole.height if bottom == whole.height else int(bottom // down * down)) - y
    return found if (found := Rectangle(width, height, x, y)).is_part_of(whole) else None


def are_near(of_ref: VideoFormat, of_dist: VideoFormat) -> bool:
    """Whether the sizes differ by no more than a clean aperture or padding to whole blocks would explain."""
    sides = [sorted(pair) for pair in zip(of_ref.plane_shapes[0], of_dist.plane_shapes[0], strict=True)]
    return any(small < large for small, large in sides) and all(
        large - small <= min(small / 4, max(16, large / 40))
        or (large == -(-small // 64) * 64 and large - small <= small / 10)
        for small, large in sides
    )


class Placement:
    """Tries every place where the smaller picture can lie in the larger, and scaling one to the other."""

    def __init__(self, ref: Video, dist: Video, sides: tuple[Conversion, Conversion], reopen: Reopen) -> None:
        """`sides` give each video at its own size."""
        self._shapes = np.array([side.target.plane_shapes[0] for side in sides])
        self._common = self._shapes.min(0)
        of_ref, of_dist = self._shapes - self._common
        self._shifts = np.array([*itertools.product(*map(range, -of_dist, of_ref + 1))])
        self._aligned, self.is_telling = np.zeros(len(self._shifts)), False
        self.lead = 1.0  # How many times better the best place fits than scaling does.
        sides = tuple(side._replace(target=replace(side.target, chroma="grey")) for side in sides)  # type: ignore[assignment]
        converters = [*map(Converter, sides), Converter(sides[1]._replace(target=sides[0].target))]
        with closing(probed_pictures(ref, reopen)) as first, closing(probed_pictures(dist, reopen)) as second:
            pairs = zip(first, second, strict=False)
            lumas = (
                [
                    on_host(convert(picture).planes[0])
                    for convert, picture in zip(converters, (a, b, b), strict=True)
                ]
                for a, b in pairs
            )
            self._weigh(lumas)

    def _weigh(self, lumas: Iterator[list[np.ndarray]]) -> None:
        """A coarse grid finds the best place, and a fine one sets it against scaling."""
        coarse, fine = (
            [np.unique(np.linspace(0, side - 1, count).astype(int)) for side in self._common]
            for count in _GRIDS
        )
        ref_corners, dist_corners = self._shifts.clip(0), (-self._shifts).clip(0)
        misfits = np.full(2, 1e-9)
        for of_ref, of_dist, scaled in itertools.islice(
            (luma for luma in lumas if np.ptp(luma[0])), _TELLING_FRAMES
        ):
            self._aligned += _misfit(
                _samples(of_ref, coarse, ref_corners), _samples(of_dist, coarse, dist_corners)
            )
            best = [self._aligned.argmin()]
            rivals = _samples(of_dist, fine, dist_corners[best]), _samples(scaled, fine, ref_corners[best])
            misfits += _misfit(_samples(of_ref, fine, ref_corners[best]), np.concatenate(rivals))
            self.lead, self.is_telling = float(misfits[1] / misfits[0]), True
            if not 1 / _CLEAR_LEAD**2 < self.lead < _CLEAR_LEAD**2:
                return

    @property
    def is_clear(self) -> bool:
        return not 1 / _CLEAR_LEAD < self.lead < _CLEAR_LEAD

    @property
    def common_parts(self) -> list[Rectangle]:
        """Of the reference and the distorted video. Of places that fit alike, the nearest to the corner."""
        fitting = self._shifts[self._aligned <= self._aligned.min() + 1e-12]
        shift = fitting[np.abs(fitting).sum(1).argmin()]
        return [
            Rectangle(*self._common[::-1].tolist(), *(sign * shift).clip(0)[::-1].tolist())
            for sign in (1, -1)
        ]


def _samples(luma: np.ndarray, grid: list[np.ndarray], corners: np.ndarray) -> np.ndarray:
    rows, columns = corners[:, 0, None, None] + grid[0][:, None], corners[:, 1, None, None] + grid[1]
    return luma[rows, columns].reshape(len(corners), -1).astype(np.float32)


def _misfit(of_ref: np.ndarray, of_dist: np.ndarray) -> np.ndarray:
    """Of samples brought to one mean and variance, so that range and brightness play no part."""
    of_ref, of_dist = (
        (samples - samples.mean(1)[:, None]) / (samples.std(1)[:, None] + 1e-6)
        for samples in (of_ref, of_dist)
    )
    return np.square(of_ref - of_dist).mean(1)


def probed_pictures(video: Video, reopen: Reopen, start: int = 0) -> Generator[Picture, None, None]:
    """Ever further apart, to get past a black opening."""
    if not start or video.is_pipe:
        yield video.first_picture
    if not video.is_pipe:
        with reopen(video) as again:
            frames = again.frames(lambda index: index - start in _PROBED_FRAMES)
            later = itertools.islice(frames, start or 1, start + _PROBED_FRAMES[-1] + 1)
            yield from (frame.picture for frame in later if frame.picture)


def probed_pairs(
    ref: Video, dist: Video, options: PairingOptions, reopen: Reopen
) -> Generator[tuple[Picture, Picture], None, None]:
    offset = options.offset if isinstance(options.offset, int) else 0
    with (
        closing(probed_pictures(ref, reopen, max(offset, 0))) as refs,
        closing(probed_pictures(dist, reopen, max(-offset, 0))) as dists,
    ):
        yield from zip(refs, dists, strict=False)
