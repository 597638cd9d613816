"""What an encoder is given: a part of a source under a modification, or synthetic video."""

import hashlib
import json
import socket
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders.programs import file_digest
from gpuqa.modify import Modification
from gpuqa.video import FrameBatch, VideoFormat, default_batch_size, open_video, read_batches

# Raise it when reading or preparing gives other samples, so that stored points are not reused.
_PREPARATION_VERSION = 1


class WorkerError(GpuqaError):
    """A worker cannot go on, through no fault of an encoder. It stops the run."""


def describe(**facts: Any) -> str:
    """Canonical text: equal for equal facts, so that it can be a key of the store."""
    return json.dumps(facts, sort_keys=True, default=str)


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@lru_cache(maxsize=256)
def _digest_at(path: Path, stamp: tuple[int, ...]) -> str:
    return file_digest(path)


@dataclass(frozen=True)
class KnownFile:
    """A file as it was when the run was planned."""

    path: Path
    sha256: str
    stamp: tuple[int, ...]

    @classmethod
    def of(cls, path: Path) -> "KnownFile":
        if not path.is_file():
            cause = "is not a single video file" if path.exists() else "no such file"
            raise GpuqaError(f"{path}: {cause}; check the path, which starts from the experiment's folder")
        stamp = _stamp(path)
        return cls(path, file_digest(path), stamp)

    def verify(self) -> None:
        where = f"on the worker at {socket.gethostname()}"
        try:
            stamp = _stamp(self.path)
            same = stamp == self.stamp or _digest_at(self.path, stamp) == self.sha256
        except OSError as error:
            raise WorkerError(
                f"{self.path}: cannot be read {where} ({error.strerror}); every worker needs it at this path"
            ) from error
        if not same:
            raise WorkerError(
                f"{self.path}: {where} it differs from the file that was planned; make all copies the same, "
                "and run again"
            )


@dataclass(frozen=True)
class Source:
    file: KnownFile
    size: str | None
    pix_fmt: str | None
    stored_format: VideoFormat
    start: int
    lossy_kbps: float  # Infinite if it is stored without loss.


@dataclass(frozen=True)
class Clip:
    """`frames` frames of `source`, or of nothing, go into the `modification`."""

    source: Source | None
    format: VideoFormat
    fps: Fraction
    frames: int
    modification: Modification | None = None
    level: int = 0
    seed: int = 0
    cut_after: int | None = None  # For a quick sample: keep only so many of the resulting frames.

    @cached_property
    def output_frames(self) -> int:
        frames = (
            self.modification.output_frames(self.level, self.frames) if self.modification else self.frames
        )
        return min(frames, self.cut_after or frames)

    @cached_property
    def pixels(self) -> int:
        return self.output_frames * self.format.width * self.format.height

    @cached_property
    def description(self) -> str:
        """All that determines the frames. The source's path does not, so it can be moved."""
        facts: dict[str, Any] = {"format": self.format, "fps": self.fps, "frames": self.frames}
        if source := self.source:
            facts |= {"sha256": source.file.sha256, "stored": source.stored_format, "start": source.start}
            facts |= {"pix_fmt": source.pix_fmt and source.pix_fmt.lower()}
        if modification := self.modification:
            facts |= {"modification": [modification.name, modification.version, self.level, self.seed]}
        return describe(**facts, kept=self.output_frames, version=_PREPARATION_VERSION)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.description.encode()).hexdigest()

    @property
    def original(self) -> "Clip":
        return Clip(self.source, self.format, self.fps, self.frames)

    def batches(self, device: torch.device, decoded: Path | None = None) -> Iterator[FrameBatch]:
        """The frames, never marked as full range: some encoders would then rescale their samples.

        `decoded` is a file of the original's frames, to read in place of the source.
        """
        unmarked, given = replace(self.format, full_range=False), 0
        for batch in self._modified(device, decoded):
            kept = batch[: self.cut_after - given] if self.cut_after else batch
            yield FrameBatch(kept.planes, unmarked)
            given += len(kept)
            if given == self.cut_after:
                return

    def _modified(self, device: torch.device, decoded: Path | None) -> Iterator[FrameBatch]:
        modification, level, seed = self.modification, self.level, self.seed
        if modification and not self.source:
            size = default_batch_size(self.format, device)
            return modification.generate(
                self.format, level, frames=self.frames, seed=seed, device=device, batch_size=size
            )
        batches = self._read_decoded(decoded, device) if decoded else self._read_source(device)
        return (
            modification.apply(batches, level, seed=seed, frame_count=self.frames)
            if modification
            else batches
        )

    def _read_decoded(self, path: Path, device: torch.device) -> Iterator[FrameBatch]:
        with open_video(path) as video:
            for batch in read_batches(video, device, threads=1):
                yield FrameBatch(batch.planes, self.format)

    def _read_source(self, device: torch.device) -> Iterator[FrameBatch]:
        source = self.source
        assert source is not None
        source.file.verify()
        with open_video(source.file.path, source.size, source.pix_fmt, self.fps) as video:
            yield from read_batches(video, device, None, source.start, self.frames, self.format, threads=1)
        source.file.verify()  # It may have been edited meanwhile.
