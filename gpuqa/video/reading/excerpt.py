"""A part of a video as a video of its own."""

import itertools
from collections.abc import Generator, Sequence
from dataclasses import replace
from fractions import Fraction

from gpuqa.video.colour import Colour
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading.source import Video, Wanted


class Excerpt(Video):
    """`count` frames from `start`, at `fps` or else at their `times`, with any tags that the file lost."""

    def __init__(
        self, whole: Video, start: int, count: int, fps: Fraction, times: Sequence[float],
        colour: Colour | None = None, full_range: bool = False,
    ) -> None:  # fmt: skip
        super().__init__(whole.path, allow_damaged=False)
        self._whole, self._start, self._count, self._times = whole, start, count, times
        self._tags = colour and (replace(whole.format, full_range=full_range), colour)
        self.first_picture = self._tagged(whole.first_picture)
        self.expected_frames, self.stated_fps, self.notes = count, fps, whole.notes
        self.is_compressed, self.pixel_aspect = whole.is_compressed, whole.pixel_aspect
        self.codec, self.metadata, self.gives_alpha = whole.codec, whole.metadata, whole.gives_alpha

    def _tagged(self, picture: Picture) -> Picture:
        return Picture(picture.planes, *self._tags) if self._tags else picture

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        start, interval = self._start, float(1 / self.fps)

        def is_wanted(index: int) -> bool:
            return index >= start and (not wanted or wanted(index - start))

        self._whole.threads, self._whole.film_grain = self.threads, self.film_grain
        frames = self._whole.frames(is_wanted if wanted or start else None)
        for index, frame in enumerate(itertools.islice(frames, start, start + self._count)):
            picture = frame.picture and self._tagged(frame.picture)
            if self._times:
                yield Frame(index, self._times[index], frame.duration, picture)
            else:
                yield Frame(index, index * interval, interval, picture)

    @property
    def has_transparency(self) -> bool:
        return self._whole.has_transparency

    def check_unchanged(self) -> None:
        self._whole.check_unchanged()

    def _release(self) -> None:
        self._whole.close()
