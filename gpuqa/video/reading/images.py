"""Image files: a HEIF or AVIF still, and any sequence, as a folder or a pattern."""

import itertools
from collections.abc import Generator
from contextlib import closing
from fractions import Fraction
from functools import partial
from pathlib import Path

import av

from gpuqa.core import GpuqaError, listed
from gpuqa.video.conversion.av_frames import Unpacker
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading.boxes import is_heif_still
from gpuqa.video.reading.compressed import CompressedVideo
from gpuqa.video.reading.containers import holds_several_frames
from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.heif import read_alpha, read_still
from gpuqa.video.reading.image_files import frame_numbers
from gpuqa.video.reading.side_data import SideData, film_grain_note
from gpuqa.video.reading.source import Video, Wanted


class HeifImage(Video):
    is_compressed = is_still = True
    expected_frames = 1

    def __init__(self, path: str, fps: Fraction | None, *, allow_damaged: bool) -> None:
        super().__init__(path, allow_damaged=allow_damaged, files=[path])
        self.stated_fps = fps
        self._has_grain = False
        is_transparent, alpha = read_alpha(path, self._decode_alpha)
        self._clean, notes = read_still(path, partial(self._decode, film_grain=False), alpha)
        self.first_picture = read_still(path, self._decode, alpha)[0] if self._has_grain else self._clean
        self.notes += [note.about(path) for note in notes]
        self.gives_alpha = alpha is not None
        if is_transparent:
            self.found_transparency()

    def _decode_alpha(self, item: int) -> Picture:
        with closing(
            Decoder(self.path, self.report_damage, conceal=self._allow_damaged, item=item)
        ) as decoder:
            return Unpacker()(self._only_frame(decoder))

    def _only_frame(self, decoder: Decoder) -> av.VideoFrame:
        if (frame := next(decoder.frames(), None)) is None:
            raise GpuqaError(f"{self.path}: no picture could be decoded from it; get an intact copy")
        return frame

    def _decode(self, item: int, film_grain: bool = True) -> Picture:
        path, conceal = self.path, self._allow_damaged
        with closing(
            Decoder(path, self.report_damage, conceal=conceal, film_grain=film_grain, item=item)
        ) as decoder:
            frame = self._only_frame(decoder)
        self.codec, side_data = decoder.codec, SideData.of(frame, decoder.codec, path)
        self.metadata, self._has_grain = side_data.metadata, self._has_grain or side_data.has_film_grain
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
        super().__init__(path, allow_damaged=allow_damaged, files=files)
        self.image_files = files
        self.stated_fps = fps
        self.expected_frames = len(files)
        self._note_numbering()
        with self._open(0) as first:
            self.first_picture, self.metadata = first.first_picture, first.metadata
            self.codec, self.pixel_aspect = first.codec, first.pixel_aspect
            self.notes += first.notes
            self._is_transparent = first.has_transparency
            self.gives_alpha = first.gives_alpha or not first.has_transparency

    def _note_numbering(self) -> None:
        """Pairing refuses a numbering that would make the scores wrong."""
        files = self.image_files
        numbers = frame_numbers(files)
        if numbers is None and len(files) > 1:
            self.note("images_by_name", "its images are not one numbered series, so they are taken by name")
        for file, (number, following) in zip(files, itertools.pairwise(numbers or ()), strict=False):
            if following - number > 1:
                self.note("numbering_gap", "the numbering has a gap after {name}", name=file.name)
                return

    def _open(self, index: int) -> Video:
        path = str(self.image_files[index])
        try:
            if is_heif_still(path):
                return HeifImage(path, None, allow_damaged=self._allow_damaged)
            image = CompressedVideo(path, allow_damaged=self._allow_damaged)
        except OSError as error:
            self.check_unchanged()
            raise GpuqaError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
        if not image.is_still and holds_several_frames(path):
            image.close()
            raise GpuqaError(
                f"{path}: is a video, so it cannot be a picture of {self.path}; name it alone, or score each "
                "file with gpuqa batch"
            )
        return image

    def _load(self, index: int) -> Picture:
        with self._open(index) as image:
            image.film_grain = self.film_grain
            size, first_size = (f"{video.format.width}x{video.format.height}" for video in (image, self))
            if size != first_size:
                raise GpuqaError(
                    f"{self.path}: {self.image_files[index].name} is {size} and {self.image_files[0].name} "
                    f"is {first_size}, so they are not the frames of one video; score each with gpuqa batch"
                )
            if (image.colour, image.metadata) != (self.colour, self.metadata):
                self._check_colour_space(image)
            if image.is_damaged:
                self.report_damage(f"frame {index} is damaged")
            if image.has_transparency:
                self.gives_alpha &= image.gives_alpha
                self.found_transparency()
            return (None if self.film_grain else next(image.frames()).picture) or image.first_picture

    def _check_colour_space(self, image: Video) -> None:
        own, first = image.colour_space, self.colour_space
        if fields := own.conflicts(first):
            refusal = (
                "{name} and {first} differ in their {fields}, so they are not the frames of one video; score "
                "each with gpuqa batch"
            )
            names = {"name": Path(image.path).name, "first": self.image_files[0].name}
            raise self.refusal("colour_changes", refusal, fields=listed(fields), **names)

    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        interval = float(1 / self.fps)
        for index in range(len(self.image_files)):
            picture = self._load(index) if not wanted or wanted(index) else None
            yield Frame(index, index * interval, interval, picture)
        self.check_unchanged()

    @property
    def bitrate_kbps(self) -> float:
        return self.bitrate_between(0, len(self.image_files))

    def bitrate_between(self, first: int, stop: int) -> float:
        files = self.image_files[max(first, 0) : stop] or self.image_files
        return float(sum(file.stat().st_size for file in files) * 8 * self.fps / len(files) / 1000)

    def _release(self) -> None:
        """Each image is closed as soon as it is read."""
