"""The pictures that metrics want of one video."""

from collections.abc import Callable

from gpuqa.metrics.runtime.track import Track
from gpuqa.video import Conversion, Converter, FrameBatch, Picture


class Pictures:
    """Makes each picture once, with only the planes that some track reads."""

    def __init__(self, device: str, threads: int, needs_kernels: bool) -> None:
        self._device, self._threads, self._needs_kernels = device, threads, needs_kernels
        self.converters: dict[Track, Converter] = {}
        self._by_conversion: dict[Conversion, Converter] = {}
        self._planes: dict[Converter, set[int]] = {}

    def want(self, track: Track, conversion: Conversion, planes: set[int]) -> None:
        new = Converter(
            conversion, self._device, track.plan.setup.backend, self._threads, self._needs_kernels
        )
        converter = self.converters[track] = self._by_conversion.setdefault(conversion, new)
        self._planes[converter] = self._planes.get(converter, set()) | planes

    def planes_needed(self, stored: Picture) -> list[int]:
        """Of the stored picture. The others need not be uploaded."""
        count, needed = len(stored.format.plane_names), set[int]()
        for conversion, converter in self._by_conversion.items():
            is_mixed = self._planes[converter] and (
                conversion.rgb or stored.colour.rgb or conversion.stored_matrix
            )
            needed |= {at if at < count else 0 for at in (range(3) if is_mixed else self._planes[converter])}
        return sorted(needed)

    def use_threads(self, threads: int) -> None:
        for converter in self._by_conversion.values():
            converter.threads = threads

    def of(self, stored: FrameBatch) -> Callable[[Track], FrameBatch]:
        """A function that gives each track its pictures of these frames."""
        made: dict[Converter, FrameBatch] = {}

        def for_track(track: Track) -> FrameBatch:
            if (converter := self.converters[track]) not in made:
                made[converter] = converter.batch(stored, self._planes[converter])
            return made[converter]

        return for_track
