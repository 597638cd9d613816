"""Synthetic motion: textured rectangles that bounce over a textured background, in integer arithmetic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch

from gpuqa.modify.generator import derive_key, first_words, storage_dtype
from gpuqa.video import FrameBatch, VideoFormat, sample_dtype

_STILL_PER_LEVEL = 2
_MOVING_PER_LEVEL = 3
_RECTANGLES_AT_LEAST = 6  # Of each kind.
_CIF_SIDES = 352 + 288  # Speeds scale with the frame, from this size.
# (side of a box filter, gain): grain at three scales, with deviations of about 2, 5 and 9 levels in 255.
_GRAINS = ((1, 7), (3, 6), (11, 3))


@dataclass(frozen=True)
class Track:
    """A rectangle's extent along one axis, which bounces between 0 and `room`."""

    size: int
    room: int
    start: int
    speed: int

    def position(self, frame: int) -> int:
        return self.room - abs((self.start + self.speed * frame) % (2 * self.room) - self.room)


@dataclass(frozen=True)
class Rectangle:
    across: Track
    down: Track
    colour: tuple[int, ...]  # Y, U and V on the 8-bit scale.

    def corner(self, frame: int) -> tuple[int, int]:
        return self.across.position(frame), self.down.position(frame)


def draw_rectangle(format: VideoFormat, seed: int, kind: str, number: int, top_speed: int) -> Rectangle:
    """The same rectangle at every level but for its speed, so that levels differ only as they should."""

    def draw(what: str, low: int, high: int) -> int:
        return low + (derive_key(seed, kind, number, what) % (1 << 32) * (high - low + 1) >> 32)

    def track(axis: str, side: int, least_speed: int) -> Track:
        size = draw(f"{axis} size", max(side // 12, 2), side // 4)
        speed = draw(f"{axis} speed", min(least_speed, top_speed), top_speed) * (
            2 * draw(f"{axis} sign", 0, 1) - 1
        )
        return Track(size, side - size, draw(f"{axis} start", 0, side - size), speed)

    leads = draw("leading axis", 0, 1)  # Along this axis the speed is not zero.
    colour = (draw("y", 50, 200), draw("u", 80, 176), draw("v", 80, 176))
    return Rectangle(track("x", format.width, leads), track("y", format.height, 1 - leads), colour)


Sprite = tuple[Rectangle, Sequence[Any]]  # With a texture for each plane.


class Scene:
    """The pictures of one level and seed, any of which can be rendered without those before it."""

    def __init__(self, format: VideoFormat, level: int, seed: int, device: torch.device) -> None:
        self._format, self._seed, self._device = format, seed, device
        self._shifts = [(0, 0) if name == "y" else format.chroma_shift for name in format.plane_names]
        whole = Rectangle(Track(format.width, 1, 0, 0), Track(format.height, 1, 0, 0), (110, 128, 128))
        self._background = [plane.unsqueeze(0) for plane in self._textures(whole, "background")]
        self._paint(self._background, self._sprites("still", _STILL_PER_LEVEL * (level - 1), 0), range(1))
        top_speed = max(1, (level + 1) * 3 * (format.width + format.height) // (2 * _CIF_SIDES))
        self._moving = self._sprites("moving", _MOVING_PER_LEVEL * (level - 1), top_speed)

    def render(self, frames: range) -> FrameBatch:
        planes = [plane.repeat(len(frames), 1, 1) for plane in self._background]
        self._paint(planes, self._moving, frames)
        return FrameBatch(tuple(plane.view(sample_dtype(self._format)) for plane in planes), self._format)

    def _sprites(self, kind: str, extra: int, top_speed: int) -> list[Sprite]:
        sprites: list[Sprite] = []
        for number in range(_RECTANGLES_AT_LEAST + extra):
            rectangle = draw_rectangle(self._format, self._seed, kind, number, top_speed)
            textures = self._textures(rectangle, f"{kind} {number}")
            sprites.append(
                (
                    rectangle,
                    [texture.numpy() for texture in textures] if _by_numpy(self._device) else textures,
                )
            )
        return sprites

    def _paint(self, planes: list[torch.Tensor], sprites: list[Sprite], frames: range) -> None:
        (self._paint_by_frame if _by_numpy(self._device) else self._paint_by_run)(planes, sprites, frames)

    def _paint_by_frame(self, planes: list[torch.Tensor], sprites: list[Sprite], frames: range) -> None:
        for frame, *pictures in zip(frames, *(plane.numpy() for plane in planes), strict=True):
            for rectangle, textures in sprites:
                x, y = rectangle.corner(frame)
                for picture, texture, (across, down) in zip(pictures, textures, self._shifts, strict=True):
                    top, left, (height, width) = y >> down, x >> across, texture.shape
                    picture[top : top + height, left : left + width] = texture

    def _paint_by_run(self, planes: list[torch.Tensor], sprites: list[Sprite], frames: range) -> None:
        """While its velocity holds, a rectangle is one strided view across the frames: one launch for all."""
        for rectangle, textures in sprites:
            corners = list(enumerate(map(rectangle.corner, frames)))
            for plane, texture, (across, down) in zip(planes, textures, self._shifts, strict=True):
                _, height, width = plane.shape
                offsets = [(at * height + (y >> down)) * width + (x >> across) for at, (x, y) in corners]
                for offset, step, count in _even_runs(offsets):
                    plane.as_strided((count, *texture.shape), (step, width, 1), offset).copy_(texture)

    def _textures(self, rectangle: Rectangle, name: str) -> list[torch.Tensor]:
        format, textures = self._format, []
        for plane, colour, (across, down) in zip(
            format.plane_names, rectangle.colour, self._shifts, strict=False
        ):
            height, width = -(-rectangle.down.size >> down), -(-rectangle.across.size >> across)
            texture = grain(derive_key(self._seed, name, plane), height, width, self._device)
            fine = (texture if plane == "y" else texture // 3).add_(colour << 8).clamp_(16 << 8, 235 << 8)
            textures.append(fine.bitwise_right_shift_(16 - format.bits).to(storage_dtype(format)))
        return textures


def _by_numpy(device: torch.device) -> bool:
    """On the CPU, NumPy copies a rectangle's short rows more than twice as fast as torch."""
    return device.type == "cpu"


def white_noise(key: int, height: int, width: int, device: torch.device) -> torch.Tensor:
    """Odd numbers from -127 to 127, which have a mean of zero."""
    white = first_words(key, -(-height * width // 8), device).view(torch.int8).narrow(0, 0, height * width)
    return white.view(height, width).to(torch.int32).bitwise_or_(1)


def grain(key: int, height: int, width: int, device: torch.device) -> torch.Tensor:
    """Zero-mean texture on the 16-bit scale: white noise through box filters of several sizes."""
    margin = _GRAINS[-1][0]
    white = white_noise(key, height + margin, width + margin, device)
    total = torch.zeros((height, width), dtype=torch.int32, device=device)
    integral = white.cumsum_(1).cumsum_(0)
    for side, gain in _GRAINS:
        sums = integral.narrow(1, side, width) - integral.narrow(1, 0, width)
        total.add_(sums.narrow(0, side, height), alpha=gain).sub_(sums.narrow(0, 0, height), alpha=gain)
    return total


def _even_runs(offsets: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """Split into evenly spaced runs: (first, step, count)."""
    start = 0
    while start < len(offsets):
        end = start + 1
        step = offsets[end] - offsets[start] if end < len(offsets) else 0
        while end < len(offsets) and offsets[end] - offsets[end - 1] == step:
            end += 1
        yield offsets[start], step, end - start
        start = end
