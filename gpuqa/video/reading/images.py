"""A sequence of image files, as a folder or a pattern."""

import itertools
import re
from collections.abc import Generator
from fractions import Fraction
from pathlib import Path

from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading.compressed import CompressedVideo
from gpuqa.video.reading.source import Video, Wanted

_SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".dpx", ".exr", ".tga", ".webp"),
    *(".pgm", ".ppm", ".pam", ".jp2", ".j2k", ".avif", ".qoi", ".sgi"),
}


def find_images(path: str) -> list[Path]:
    """The images in a folder, or those that `%04d` or `*` in a name stands for, in numeric order."""
    pattern = Path(path)
    if pattern.is_dir():
        files = [file for file in pattern.iterdir() if file.suffix.lower() in _SUFFIXES]
    elif pattern.parent.is_dir():
        parts = re.split(r"(%\d*d|\*)", pattern.name)
        wildcards = (".*" if part == "*" else r"\d+" for part in parts[1::2])
        pieces = itertools.zip_longest(map(re.escape, parts[::2]), wildcards, fillvalue="")
        regex = "".join(itertools.chain.from_iterable(pieces))
        files = [
            file for file in pattern.parent.iterdir() if len(parts) > 1 and re.fullmatch(regex, file.name)
        ]
    else:
        files = []
    return sorted((file for file in files if not file.name.startswith(".")), key=_natural_order)


def _natural_order(file: Path) -> list[str | int]:
    return [
        int(part) if position % 2 else part for position, part in enumerate(re.split(r"(\d+)", file.name))
    ]


class ImageSequence(Video):
    is_compressed = True

    def __init__(self, path: str, files: list[Path], fps: Fraction | None, *, allow_damaged: bool) -> None:
        super().__init__(path, allow_damaged=allow_damaged)
        self._files = files
        self.stated_fps = fps
        self.expected_frames = len(files)
        self._check_numbering()
        with CompressedVideo(str(files[0]), allow_damaged=allow_damaged) as first:
            self.first_picture = first.first_picture
            self.codec, self.pixel_aspect = first.codec, first.pixel_aspect
            self.notes += first.notes

    def _check_numbering(self) -> None:
        keys = [_natural_order(file.with_suffix("")) for file in self._files]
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

    def _load(self, index: int) -> Picture:
        if index == 0:
            return self.first_picture
        with CompressedVideo(str(self._files[index]), allow_damaged=self._allow_damaged) as image:
            if image.is_damaged:
                self.report_damage(f"frame {index} is damaged")
            return image.first_picture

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
