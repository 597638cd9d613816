"""What a worker keeps between tasks: prepared clips in its scratch folder."""

import os
import platform
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock

from gpuqa.core import GpuqaError, WorkerError, __version__, core_count, make_private_folder, processor_name
from gpuqa.devices import device_model
from gpuqa.encoders import Encoder
from gpuqa.jobs import Worker
from gpuqa.points.clips import Clip
from gpuqa.points.scaling import scaled_batches
from gpuqa.video import write_video


class Workspace:
    """Its folder holds one clip, what it is made from, and one encode's files. Siblings share clips."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._folder = worker, worker.folder
        self._clips: set[Path] = set()
        self._versions: dict[tuple[str, str], str] = {}

    @cached_property
    def machine(self) -> dict[str, Any]:
        host, cpu, device = socket.gethostname(), processor_name(), self._worker.device
        return {
            "name": f"{host} ({cpu})",
            "host": host,
            "cpu": cpu,
            "cores": os.cpu_count() or core_count(),
            "system": platform.platform(),
            "device": device_model(device),
            "gpuqa": __version__,
        }

    def version_of(self, encoder: Encoder, planned: str) -> str:
        """Asked once, since it can mean running or hashing a program."""
        if (encoder.name, planned) not in self._versions:
            try:
                self._versions[encoder.name, planned] = encoder.version()
            except (GpuqaError, OSError) as error:
                raise WorkerError(
                    f"the worker at {socket.gethostname()} lacks {encoder.name}: {error}"
                ) from error
        return self._versions[encoder.name, planned]

    def prepare(self, clip: Clip, suffix: str) -> Path:
        path = self._path_of(clip, suffix)
        # Its original is kept beside it, so that the source is decoded once for all levels.
        original = clip.original if clip.source and not clip.cut_after else None
        kept = {path, self._path_of(original, ".y4m")} if original else {path}
        kept |= {self._path_of(clip.unscaled, ".y4m")} if clip.scaled_to else set()
        for stale in self._clips - kept:
            stale.unlink(missing_ok=True)
        self._clips = kept
        if clip.scaled_to:
            self._provide(clip.unscaled, self._path_of(clip.unscaled, ".y4m"), original)
        self._provide(clip, path, original)
        return path

    def prepare_with_reference(self, clip: Clip, suffix: str) -> tuple[Path, Path]:
        """The encoder's input, and the file that its stream is scored against."""
        path = self.prepare(clip, suffix)
        return path, self._path_of(clip.unscaled, ".y4m") if clip.scaled_to else path

    def _path_of(self, clip: Clip, suffix: str) -> Path:
        return self._folder / f"{clip.digest[:32]}{suffix}"

    def _provide(self, clip: Clip, path: Path, original: Clip | None) -> None:
        if path.exists():
            return
        make_private_folder(self._folder)
        with FileLock(self._folder.parent / f"{path.name}.lock"):
            if self._link_to_a_copy(path):
                return
            decoded = None
            if clip.scaled_to:
                decoded = self._path_of(clip.unscaled, ".y4m")
            elif original and clip.modification:
                self._provide(original, decoded := self._path_of(original, ".y4m"), None)
            self._write(clip, path, decoded)

    def _link_to_a_copy(self, path: Path) -> bool:
        """Share another worker's file. It goes from the disk when the last of them moves on."""
        for folder in self._folder.parent.iterdir():
            with suppress(OSError):
                path.hardlink_to(folder / path.name)
                return True
        return False

    def _write(self, clip: Clip, path: Path, decoded: Path | None) -> None:
        batches = (
            scaled_batches(clip, decoded)
            if clip.scaled_to and decoded
            else clip.batches(self._worker.device, decoded)
        )
        try:
            written = write_video(path, batches, clip.fps, pixel_aspect=clip.encoded_pixel_aspect)
        except GpuqaError as error:
            if isinstance(error.__cause__, OSError):
                raise WorkerError(str(error)) from error
            raise
        if written != clip.output_frames:
            path.unlink()
            raise GpuqaError(f"the clip has {written} frames where {clip.output_frames} were planned")

    @contextmanager
    def job_folder(self) -> Iterator[Path]:
        make_private_folder(self._folder)
        with tempfile.TemporaryDirectory(prefix="job-", dir=self._folder, ignore_cleanup_errors=True) as name:
            yield Path(name)
