"""What an encoder is given: a part of a source under a modification, or synthetic video."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from gpuqa.core import Message
from gpuqa.devices import resolve_device
from gpuqa.jobs import KnownFile
from gpuqa.metrics import Setup
from gpuqa.modify import WITHOUT_TENSORS, Modification
from gpuqa.video import (
    UNTAGGED,
    Colour,
    Excerpt,
    FrameBatch,
    PairingOptions,
    Video,
    VideoFormat,
    default_batch_size,
    open_video,
    read_arrays,
    read_batches,
    same_shape,
)

# Raise it when reading or preparing gives other samples, so that stored points are not reused.
_PREPARATION_VERSION = 1


def canonical_text(**facts: Any) -> str:
    """Canonical text: equal for equal facts, so that it can be a key of the store."""
    return json.dumps(facts, sort_keys=True, default=str)


@dataclass(frozen=True)
class SourceFile:
    file: KnownFile
    raw: tuple[str | None, str | None, str | None]  # The keys size, pix_fmt and fps.
    stored_format: VideoFormat
    start: int
    is_part: bool
    retimed: bool  # Whether `fps` replaces the file's own times.
    lossy_kbps: float  # Infinite if it is stored without loss.
    is_rgb: bool = False
    has_rate: bool = True  # From the file or from `fps`, rather than assumed.
    is_transparent: bool = False  # Unless `convert` asks for a format without alpha.
    notes: tuple[Message, ...] = ()  # What reading it has shown, which its points do not repeat.


@dataclass(frozen=True)
class Clip:
    """`frames` frames of `source`, or of nothing, go into the `modification`."""

    source: SourceFile | None
    format: VideoFormat
    fps: Fraction
    frames: int
    modification: Modification | None = None
    level: int = 0
    seed: int = 0
    cut_after: int | None = None  # For a quick sample: keep only so many of the resulting frames.
    colour: Colour = UNTAGGED
    source_times: tuple[float, ...] = ()  # Where the rate varies: when each frame begins, and the end.
    pairing: dict[str, Any] = field(default_factory=dict)
    scaled_to: tuple[int, int] | None = None  # For the encoder alone: scores are against the frames before.
    filter_files: tuple[KnownFile, ...] = ()
    modification_digest: str = ""  # Of a plug-in.
    pixel_aspect: Fraction = Fraction(1)

    @cached_property
    def output_frames(self) -> int:
        frames = (
            self.modification.output_frames(self.level, self.frames) if self.modification else self.frames
        )
        return min(frames, self.cut_after or frames)

    @property
    def times(self) -> tuple[float, ...]:
        """Frames keep the source's times unless some are added or taken out."""
        kept = self.source and not self.source.retimed and self.output_frames == self.frames
        return self.source_times if kept else ()

    def scoring_setup(self, backend: str) -> Setup:
        """What the metrics will be told, as far as that is known before any encode."""
        shown = PairingOptions(scale=self.pairing.get("scale")).scaled(self.format)
        colour = self.colour.with_matrix(self.pairing.get("matrix"))
        return Setup(shown, colour, self.fps, backend=backend, source=self.format)

    @property
    def encoded_format(self) -> VideoFormat:
        width, height = self.scaled_to or (self.format.width, self.format.height)
        return replace(self.format, width=width, height=height)

    @property
    def source_notes(self) -> tuple[Message, ...]:
        return self.source.notes if self.source else ()

    @property
    def encoded_pixel_aspect(self) -> Fraction | None:
        """What keeps the picture's shape on a screen, unless that is square. Rounded sizes do not count."""
        aspect, encoded = self.pixel_aspect, self.encoded_format
        if not same_shape(self.format, Fraction(encoded.width), encoded.height):
            aspect *= Fraction(self.format.width * encoded.height, self.format.height * encoded.width)
        return None if aspect == 1 else aspect

    @property
    def encoded_size(self) -> str:
        return f"{self.encoded_format.width}x{self.encoded_format.height}"

    @property
    def seconds(self) -> float:
        return self.times[-1] if self.times else float(self.output_frames / self.fps)

    @cached_property
    def pixels(self) -> int:
        return self.output_frames * self.format.width * self.format.height

    @cached_property
    def encoded_pixels(self) -> int:
        return self.output_frames * self.encoded_format.width * self.encoded_format.height

    @cached_property
    def description(self) -> str:
        """All that determines the frames and their scores. The source's path does not, so it can be moved."""
        facts: dict[str, Any] = {"format": self.format, "fps": self.fps, "frames": self.frames}
        if source := self.source:
            facts |= {"sha256": source.file.sha256, "stored": source.stored_format, "start": source.start}
            facts |= {"pix_fmt": source.raw[1] and source.raw[1].lower()}
            facts |= {"retimed": True} if source.retimed and self.source_times else {}
        if modification := self.modification:
            facts |= {"modification": [modification.name, modification.version, self.level, self.seed]}
            facts |= {"plugin": self.modification_digest} if self.modification_digest else {}
        facts |= {"filter_files": [file.sha256 for file in self.filter_files]} if self.filter_files else {}
        facts |= {"pairing": self.pairing} if self.pairing else {}
        facts |= {"lanczos": self.scaled_to} if self.scaled_to else {}
        facts |= {"pixel_aspect": self.encoded_pixel_aspect} if self.encoded_pixel_aspect else {}
        return canonical_text(**facts, kept=self.output_frames, version=_PREPARATION_VERSION)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.description.encode()).hexdigest()

    @property
    def original(self) -> "Clip":
        return replace(self, modification=None, level=0, seed=0, cut_after=None, scaled_to=None)

    @property
    def unscaled(self) -> "Clip":
        return replace(self, scaled_to=None) if self.scaled_to else self

    def part(self, start: int, frames: int) -> "Clip":
        assert self.source is not None
        source = replace(self.source, start=self.source.start + start, is_part=True)
        times = self.source_times[start : start + frames + 1]
        return replace(
            self, source=source, frames=frames, source_times=tuple(time - times[0] for time in times)
        )

    @property
    def is_its_source(self) -> bool:
        return bool(self.source and not self.modification and self.format == self.source.stored_format)

    def open_source(self) -> Video:
        source = self.source
        assert source is not None
        source.file.verify()
        video = open_video(
            source.file.path, *source.raw, allow_damaged=self.pairing.get("allow_damaged", False)
        )
        if not (source.is_part or source.retimed):
            return video
        return Excerpt(video, source.start, self.frames, self.fps, self.original.times)

    def open_written(self, path: Path, *, with_times: bool = True) -> Video:
        """A raw file of these frames, with all that it could not hold."""
        video = open_video(path, (self.format.width, self.format.height), self.format.pix_fmt, self.fps)
        return Excerpt(
            video,
            0,
            self.output_frames,
            self.fps,
            self.times if with_times else (),
            self.colour,
            self.format.full_range,
        )

    def batches(self, device: str, decoded: Path | None = None) -> Iterator[FrameBatch]:
        """Unscaled. `decoded` is a file of the original's frames, to read in place of the source."""
        given = 0
        for batch in self._modified(device, decoded):
            kept = batch[: self.cut_after - given] if self.cut_after else batch
            yield FrameBatch(kept.planes, self.format, self.colour)
            given += len(kept)
            if given == self.cut_after:
                return

    def _modified(self, device: str, decoded: Path | None) -> Iterator[FrameBatch]:
        modification, level, seed = self.modification, self.level, self.seed
        if modification and not self.source:
            size, target = default_batch_size(self.format, device), resolve_device(device)
            return modification.generate(
                self.format, level, frames=self.frames, seed=seed, device=target, batch_size=size
            )
        batches = self._read(device, decoded)
        return (
            modification.apply(batches, level, seed=seed, frame_count=self.frames)
            if modification
            else batches
        )

    def _read(self, device: str, decoded: Path | None) -> Iterator[FrameBatch]:
        with self.original.open_written(decoded) if decoded else self.open_source() as video:
            needs_tensors = self.modification and self.modification.name not in WITHOUT_TENSORS
            read, device = (read_batches, device) if needs_tensors else (read_arrays, "cpu")
            yield from read(video, device, format=self.format, threads=1, matrix=self.colour.matrix_name)
        if self.source:
            self.source.file.verify()  # It may have been edited meanwhile.
