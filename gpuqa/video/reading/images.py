"""Image files: a HEIF or AVIF still, and any sequence, as a folder or a pattern."""

import itertools
from collections.abc import Generator
from contextlib import closing
from fractions import Fraction
from functools import partial
from pathlib import Path

from gpuqa.core.errors import GpuqaError
from gpuqa.video.conversion.av_frames import Unpacker
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading.compressed import CompressedVideo
from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.heif import is_heif_still, read_still
from gpuqa.video.reading.image_files import natural_order
from gpuqa.video.reading.side_data import SideData, film_grain_note
from gpuqa.video.reading.source import Video, Wanted


class HeifImage(Video):
    is_compressed = is_still = True
    expected_frames = 1

    def __init__(self, path: str, fps: Fraction | None, *, allow_damaged: bool) -> None:
        super().__init__(path, allow_damaged=allow_damaged)
        self.stated_fps = fps
        self._has_grain = False
        self._clean, remarks = read_still(path, partial(self._decode, film_grain=False))
        self.first_picture = read_still(path, self._decode)[0] if self._has_grain else self._clean
        self.notes += [f"{path}: {remark}" for remark in remarks]

    def _decode(self, item: int, film_grain: bool = True) -> Picture:
        path, conceal = self.path, self._allow_damaged
        with closing(
            Decoder(path, self.report_damage, conceal=conceal, film_grain=film_grain, item=item)
        ) as decoder:
            frame = next(decoder.frames(), None)
        if frame is None:
            raise GpuqaError(f"{path}: no picture could be decoded from it; get an intact copy")
        self.codec, side_data = decoder.codec, SideData.of(frame, decoder.codec, path)
        self.icc_profile, self._has_grain = side_data.icc_profile, self._has_grain or side_data.has_film_grain
        return Unpacker()(frame)

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        self.notes += [film_grain_note(self.path, self.film_grain)] * self._has_grain
        picture = self.first_picture if self.film_grain else self._clean
        yield Frame(0, 0.0, float(1 / self.fps), picture if not wanted or wanted(0) else None)

    @property
    def packet_bytes(self) -> int:
        return Path(self.path).stat().st_size

    @property
    def bitrate_kbps(self) -> float:
        return float(self.packet_bytes * 8 * self.fps / 1000)

    def _release(self) -> None:
        """It is closed as soon as it is read."""


class ImageSequence(Video):
    is_compressed = True

    def __init__(self, path: str, files: list[Path], fps: Fraction | None, *, allow_damaged: bool) -> None:
        super().__init__(path, allow_damaged=allow_damaged)
        self._files = files
        self.stated_fps = fps
        self.expected_frames = len(files)
        self._check_numbering()
        with self._open(0) as first:
            self.first_picture, self.icc_profile = first.first_picture, first.icc_profile
            self.codec, self.pixel_aspect = first.codec, first.pixel_aspect
            self.notes += first.notes

    def _check_numbering(self) -> None:
        keys = [natural_order(file.with_suffix("")) for file in self._files]
        series = {(*key[::2], file.suffix.lower()) for key, file in zip(keys, self._files, strict=True)}
        if len(series) > 1:
            self.notes.append(
                f"{self.path}: its images are not one numbered series, so they are taken by name"
            )
            return
        numbers = [int(key[-2]) for key in keys if len(key) > 1]
        for position, (number, following) in enumerate(itertools.pairwise(numbers)):
            if following - number != 1:
                self.notes.append(f"{self.path}: the numbering has a gap after {self._files[position].name}")
                return

    def _open(self, index: int) -> Video:
        path = str(self._files[index])
        kind = HeifImage if is_heif_still(path) else CompressedVideo
        return kind(path, fps=None, allow_damaged=self._allow_damaged)

    def _load(self, index: int) -> Picture:
        with self._open(index) as image:
            image.film_grain = self.film_grain
            if image.is_damaged:
                self.report_damage(f"frame {index} is damaged")
            return (None if self.film_grain else next(image.frames()).picture) or image.first_picture

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval = float(1 / self.fps)
        for index in range(len(self._files)):
            picture = self._load(index) if not wanted or wanted(index) else None
            yield Frame(index, index * interval, interval, picture)

    @property
    def bitrate_kbps(self) -> float:
        total = sum(file.stat().st_size for file in self._files)
        return float(total * 8 * self.fps / len(self._files) / 1000)

    def _release(self) -> None:
        """Each image is closed as soon as it is read."""
