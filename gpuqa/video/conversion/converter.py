"""Bringing pictures to the format in which they are compared, on the device that holds them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gpuqa_kernels.conversion import Mixing
from gpuqa_kernels.frames import Frames

from gpuqa.core import GpuError
from gpuqa.operations import (
    Call,
    ChosenKernel,
    Operation,
    Samples,
    candidate_backends,
    choose_kernels,
    first_kernel_fault,
)
from gpuqa.video.batch import FrameBatch, unread_plane
from gpuqa.video.colour import MATRIX_CODES, Colour
from gpuqa.video.conversion import levels
from gpuqa.video.conversion.curves import Curves
from gpuqa.video.conversion.operations import MIX, SCALE
from gpuqa.video.conversion.showing import blended, in_srgb_curve
from gpuqa.video.format import VideoFormat
from gpuqa.video.parsing import Rectangle
from gpuqa.video.picture import Picture, Planes, cropped_planes


class Conversion(NamedTuple):
    """All that decides what a video's pictures become."""

    target: VideoFormat
    matrix: str  # Between YUV and RGB.
    crop: Rectangle | None = None  # The part of the stored picture that is converted.
    keep_range: bool = False  # Whether the stored levels already mean what the target's do.
    window: Rectangle | None = None  # The part of the target that is kept.
    by_field: bool = False  # Whether each field is scaled on its own.
    rgb: bool = False  # Whether the result is G, B and R, at the target's size and depth.
    stored_matrix: str | None = None  # Of stored YUV, if it is to be brought to `matrix`.
    deepens_rgb: bool = (
        False  # Whether RGB gets the target's depth before it becomes YUV, as its partner has.
    )
    linear_chroma: bool = False  # Whether chroma is brought to the full size linearly, and not bicubically.
    curves: Curves | None = None  # What RGB is brought to sRGB's curve from.
    background: float | None = None  # The grey that RGB is blended on.
    leaves_size: bool = False  # Whether the last scaling is left to the operation that reads the planes.

    @property
    def result(self) -> VideoFormat:
        shown = replace(self.target, chroma="444", full_range=True) if self.rgb else self.target
        return replace(shown, width=self.window.width, height=self.window.height) if self.window else shown

    def colour_of(self, stored: Colour) -> Colour:
        if self.rgb or not stored.rgb:
            return (
                replace(stored, rgb=True)
                if self.rgb
                else stored.with_matrix(self.stored_matrix and self.matrix)
            )
        return replace(stored, matrix=MATRIX_CODES[self.matrix], range_stated=True, rgb=False)

    def changes(self, stored: VideoFormat, is_rgb: bool) -> bool:
        """Whether any sample must be computed. A crop alone is only a view."""
        if self.crop:
            stored = replace(stored, width=self.crop.width, height=self.crop.height)
        return is_rgb != self.rgb or stored != self._replace(window=None).result or self.changes_colours

    @property
    def changes_colours(self) -> bool:
        return bool(self.stored_matrix or self.curves or self.background is not None)

    def as_meant(self, stored: VideoFormat) -> VideoFormat:
        """With the range that its levels are read by."""
        return replace(stored, full_range=self.target.full_range) if self.keep_range else stored

    def level_change(self, stored: VideoFormat, is_chroma: bool) -> Mixing | None:
        """What brings a plane to the target's depth and range."""
        is_full = stored.full_range if self.keep_range else self.target.full_range
        if is_full != stored.full_range or self.target.bits < stored.bits:
            return levels.nearest_level(stored, replace(self.target, full_range=is_full), is_chroma)
        return levels.deeper(stored, self.target.bits, is_chroma) if self.target.bits > stored.bits else None


class Converter:
    """Converts pictures of any format. On the CPU, it takes and gives NumPy arrays.

    With `needs_kernels`, a kernel that fails its check is a fault of the GPU, and torch does not stand in.
    """

    def __init__(
        self, conversion: Conversion, device: str = "cpu", backend: str = "auto", threads: int = 1,
        needs_kernels: bool = False,
    ) -> None:  # fmt: skip
        self._conversion, self._result = conversion, conversion.result
        self._whole = conversion._replace(window=None).result
        self._device, self._backend, self._needs_kernels = device, backend, needs_kernels
        self.threads = threads
        self._choices: dict[tuple[Operation, int], ChosenKernel] = {}
        self._state: dict[str, Any] = {}

    def __call__(self, picture: Picture) -> Picture:
        """One picture, on the host."""
        batch = self.batch(FrameBatch.of(picture))
        return Picture(tuple(plane[0] for plane in batch.planes), batch.format, batch.colour)

    def batch(self, batch: FrameBatch, wanted: Collection[int] = range(3)) -> FrameBatch:
        """Planes that are not `wanted` may have a shape but no samples."""
        conversion, planes, stored = self._conversion, batch.planes, batch.format
        is_as_wanted = stored == self._result and batch.colour.rgb == conversion.rgb
        if is_as_wanted and not (conversion.crop or conversion.window or conversion.changes_colours):
            return batch
        if conversion.crop:
            planes, stored = cropped_planes(planes, stored, conversion.crop)
        whole = self._whole
        if conversion.rgb and wanted:
            planes = self._shown(planes, stored, batch)
        else:
            if batch.colour.rgb and conversion.deepens_rgb and wanted:
                planes, stored = self._deepened(planes, stored.bits), replace(stored, bits=whole.bits)
            make = self._from_rgb if batch.colour.rgb else self._plane
            planes = tuple(
                make(planes, stored, at, shape) if at in wanted else unread_plane(planes[0], shape, whole)
                for at, shape in enumerate(whole.plane_shapes)
            )
        if conversion.window:
            planes, _ = cropped_planes(planes, whole, conversion.window)
        return FrameBatch(
            planes, self._result, conversion.colour_of(batch.colour), batch.numbers, batch.seconds
        )

    def _plane(self, planes: Planes, stored: VideoFormat, at: int, shape: tuple[int, int]) -> Any:
        """One plane of YUV, at the target's depth, range and matrix, and in that shape."""
        conversion = self._conversion
        if at >= len(planes):  # Grey has no colour.
            neutral = Mixing((0,), 1 << conversion.target.bits - 1, 0, conversion.target.peak)
            return self._scaled(self._run(MIX, planes, stored.bits, neutral._asdict()), shape)
        terms: Sequence[Any] = planes[at : at + 1]
        mixing: Mixing | None
        if conversion.stored_matrix and len(planes) == 3:
            terms = [planes[1], *planes[1:]] if at else self._full_size(planes, stored.bits)
            matrices = conversion.stored_matrix, conversion.matrix
            mixing = levels.to_matrix(*matrices, at, conversion.as_meant(stored), conversion.target)
        elif not (mixing := conversion.level_change(stored, is_chroma=at > 0)):
            return self._scaled(planes[at], shape)
        return self._scaled(self._run(MIX, terms, stored.bits, mixing._asdict()), shape)

    def _full_size(self, planes: Sequence[Any], bits: int) -> list[Any]:
        shape, conversion = tuple(planes[0].shape[1:]), self._conversion
        options = {"shape": shape, "by_field": conversion.by_field, "is_linear": conversion.linear_chroma}
        return [
            plane if plane.shape[1:] == shape else self._run(SCALE, [plane], bits, options)
            for plane in planes
        ]

    def _deepened(self, rgb: Planes, bits: int) -> Planes:
        """So that white stays white."""
        if bits == self._conversion.target.bits:
            return rgb
        old, new = (VideoFormat(1, 1, "444", own, True) for own in (bits, self._conversion.target.bits))
        mixing = levels.nearest_level(old, new, is_chroma=False)._asdict()
        return tuple(self._run(MIX, [plane], bits, mixing) for plane in rgb)

    def _from_rgb(self, planes: Planes, stored: VideoFormat, at: int, shape: tuple[int, int]) -> Any:
        """As swscale does it, at the picture's own size: it mixes with extra bits, and the scaler rounds."""
        target = self._conversion.target
        own_shape = replace(target, width=stored.width, height=stored.height).plane_shapes[at]
        in_pairs = stored.bits == 8 and stored.width % 2 == 0 and own_shape[1] <= stored.width // 2
        mixing = levels.from_rgb(self._conversion.matrix, at, stored.bits, in_pairs)
        options: dict[str, Any] = {"shape": own_shape, "bits": target.bits}
        if target.full_range:
            options["levels"] = (
                16 << target.bits - 8,
                (240 if at else 235) << target.bits - 8,
                0,
                target.peak,
            )
        mixed = self._run(MIX, planes, stored.bits, mixing._asdict())
        return self._scaled(self._run(SCALE, [mixed], mixing.highest.bit_length(), options), shape)

    def _shown(self, planes: Planes, stored: VideoFormat, batch: FrameBatch) -> Planes:
        """G, B and R as a viewer makes them, which for 8-bit YUV are of 8 bits. They are scaled last."""
        conversion, target, bits = self._conversion, self._conversion.target, stored.bits
        if not batch.colour.rgb:
            stored = conversion.as_meant(stored)
            sized, bits = self._full_size(planes, bits), 8 if bits == 8 else target.bits
            mixings = (levels.to_rgb(conversion.matrix, at, stored, bits) for at in range(3))
            planes = tuple(self._run(MIX, sized, stored.bits, mixing._asdict()) for mixing in mixings)
        planes, crop = self._deepened(planes, bits), conversion.crop
        if conversion.background is not None and any(batch.alphas):
            alphas = [alpha.cropped(crop) if alpha and crop else alpha for alpha in batch.alphas]
            planes = blended(planes, alphas, conversion.background)
        planes = in_srgb_curve(planes, conversion.curves) if conversion.curves else planes
        return tuple(self._scaled(plane, target.plane_shapes[0]) for plane in planes)

    def _scaled(self, plane: Any, shape: tuple[int, int]) -> Any:
        if plane.shape[1:] == shape or self._conversion.leaves_size:
            return plane
        options = {"shape": shape, "by_field": self._conversion.by_field}
        return self._run(SCALE, [plane], self._conversion.target.bits, options)

    def _run(self, operation: Operation, planes: Sequence[Any], bits: int, options: Mapping[str, Any]) -> Any:
        if (operation, bits) not in self._choices:
            self._choices[operation, bits] = self._choose(operation, bits)
        frames = Frames(planes, planes, (1 << bits) - 1, options, self.threads, state=self._state)
        (result,) = self._choices[operation, bits].run(frames)
        return np.asarray(result) if self._device == "cpu" else result

    def _choose(self, operation: Operation, bits: int) -> ChosenKernel:
        """A kernel is checked on the operation's own cases, since real sizes would take long."""
        calls = [Call(operation, options=operation.cases[0])]
        samples = Samples(self._device, "uint8" if bits == 8 else "uint16", bits)
        if self._needs_kernels and (fault := first_kernel_fault(calls, samples)):
            raise GpuError(fault)
        return choose_kernels(calls, candidate_backends(self._backend, self._device), samples)[0]
