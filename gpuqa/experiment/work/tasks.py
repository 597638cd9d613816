"""The tasks that executors run."""

import errno
import pickle
import socket
import statistics
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.core.version import __version__
from gpuqa.encoders import OptionError, RawClip
from gpuqa.experiment.executors.interface import Task
from gpuqa.experiment.records import Failure, Measurement, Scores, Structure
from gpuqa.experiment.work.clips import Clip, WorkerError
from gpuqa.experiment.work.decoding import banner_notes, open_pair, packet_bytes
from gpuqa.experiment.work.settings import Scoring, Setting, other_version
from gpuqa.experiment.work.stills import worst_still
from gpuqa.experiment.work.workspace import Workspace
from gpuqa.metrics import MetricSet
from gpuqa.video import FrameBatch

TIMED_RUNS = 3


def execute(pickled_task: bytes, workspace: Workspace) -> Any:
    """The task's result, or a `Failure`."""
    try:
        task: Task = pickle.loads(pickled_task)
    except (ImportError, AttributeError) as error:
        where = f"the worker at {socket.gethostname()}"
        return Failure(f"{where} lacks a part of the run ({error}); install the same everywhere", fatal=True)
    try:
        return task.run(workspace)
    except GpuqaError as error:
        return Failure(str(error), fatal=isinstance(error, WorkerError))
    except Exception as error:  # A plug-in can fail in any way; that costs only this task.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            where = f"the scratch folder at {socket.gethostname()}"
            return Failure(f"{where}: {error.strerror}; free some space, and run again", fatal=True)
        return Failure(" ".join(f"{type(error).__name__}: {error}".split()))


@dataclass(frozen=True)
class CheckTask:
    """Gives why the encoder refuses this setting, or None. A worker runs it, in case the encoder crashes."""

    codec: str
    setting: Setting
    clip: Clip
    rate: float

    def run(self, workspace: Workspace) -> str | None:
        assert self.setting.encoder is not None
        _ = workspace.device  # An absent device stops the run here, before the folder is touched.
        try:
            self.setting.encoder.check(self.clip.format, self.clip.fps, self.setting.at(self.rate))
        except OptionError as error:
            return str(error)
        return None


class PointTask(NamedTuple):
    """Encode one clip at one rate, and score the stream."""

    row: int
    clip: Clip
    setting: Setting
    rate: float
    scoring: Scoring
    timed: bool = False
    keep_frames: bool = False
    keep_still: bool = False

    def run(self, workspace: Workspace) -> Measurement:
        self.setting.verify_files()
        self._check_worker(workspace)
        encoder = self.setting.encoder
        clip = workspace.prepare(self.clip, encoder.input_suffix if encoder else ".y4m")
        times = []
        for _ in range(TIMED_RUNS - 1 if self.timed else 0):
            with workspace.job_folder() as folder:
                times.append(self._stream(clip, folder)[1])
        with workspace.job_folder() as folder:
            stream, seconds = self._stream(clip, folder)
            try:
                median = statistics.median([*times, seconds]) if encoder else None
                measurement = self._measure(workspace, clip, stream, folder, median)
            except GpuqaError as error:
                raise type(error)(_without_scratch_paths(str(error), folder)) from error
        self.setting.verify_files()  # One may have been edited meanwhile.
        return measurement

    def _check_worker(self, workspace: Workspace) -> None:
        """A point must be what its key says, whichever machine makes it."""
        pairs = [("gpuqa", self.scoring.gpuqa_version, __version__)]
        if encoder := self.setting.encoder:
            planned = self.setting.version
            pairs.append((encoder.name, planned, workspace.version_of(encoder, planned)))
        for name, planned, here in pairs:
            if here != planned:
                raise other_version(name, here, planned)

    def _stream(self, clip: RawClip, folder: Path) -> tuple[Path, float]:
        if ready := self.setting.stream:
            return ready.path, 0.0
        encoder = self.setting.encoder
        assert encoder is not None
        stream, started = folder / f"stream{encoder.suffix}", time.perf_counter()
        encoder.encode(clip, stream, self.setting.at(self.rate))
        return stream, time.perf_counter() - started

    def _measure(
        self, workspace: Workspace, clip: RawClip, stream: Path, folder: Path, seconds: float | None
    ) -> Measurement:
        scoring = self.scoring
        decoder = self.setting.decoder or self.setting.encoder
        decoded = decoder.decode(stream, folder, clip, self.setting.at(self.rate)) if decoder else stream
        with (
            scoring.open(clip.format, workspace.device) as metrics,
            open_pair(clip, decoded, workspace.device) as pair,
        ):
            for reference, distorted in pair.batches():
                _update(metrics, reference, distorted)
            values = metrics.finish()
            notes, types = list(pair.video.notes), pair.video.frame_types
            size = pair.video.packet_bytes if decoded == stream else packet_bytes(stream)
        if not size:
            size = stream.stat().st_size
            notes.append("FFmpeg finds no video packets in the stream, so the bitrate is of the whole file")
        notes += banner_notes(stream, size)
        still = None
        if self.keep_still and (column := scoring.worst_by[0]) in values:
            still = worst_still(clip, decoded, values[column], *scoring.worst_by)
        return Measurement(
            bitrate_kbps=float(size * 8 * clip.fps / clip.frames / 1000),
            frames=clip.frames,
            encode_seconds=seconds,
            stream_bytes=size,
            machine={**workspace.machine, "backends": metrics.backends},
            structure=Structure.of(types if decoded == stream else ""),
            scores=[self._scores(values, columns, clip.frames) for columns in scoring.columns.values()],
            still=still,
            note=_without_scratch_paths("; ".join(notes), folder),
        )

    def _scores(self, values: dict[str, np.ndarray], columns: list[str], frames: int) -> Scores:
        absent = np.full(frames, np.nan)  # A grey sequence has no chroma columns.
        table = np.array([values.get(column, absent) for column in columns], dtype="<f8")
        summary = np.array([table.mean(axis=1), table.var(axis=1)])
        return Scores(summary, table.astype("<f4") if self.keep_frames else None)


@dataclass(frozen=True)
class SampleTask:
    """Gives the seconds that a point takes to encode, and to decode and score."""

    point: PointTask

    def run(self, workspace: Workspace) -> tuple[float, float]:
        clip, encoder = self.point.clip, self.point.setting.encoder
        assert encoder is not None
        with suppress(GpuqaError):  # Loading the kernels would count against the first sample.
            self.point._replace(clip=replace(clip, cut_after=2)).run(workspace)
        workspace.prepare(clip, encoder.input_suffix)
        started = time.perf_counter()
        encoding = self.point.run(workspace).encode_seconds or 0.0
        return encoding, time.perf_counter() - started - encoding


def _update(metrics: MetricSet, reference: FrameBatch, distorted: FrameBatch) -> None:
    """In halves if need be, since other workers share the device's memory."""
    try:
        metrics.update(reference, distorted)
        return
    except torch.OutOfMemoryError:
        if len(reference) == 1:
            raise
    for half in (slice(len(reference) // 2), slice(len(reference) // 2, None)):
        _update(metrics, reference[half], distorted[half])


def _without_scratch_paths(text: str, folder: Path) -> str:
    """So that one cause reads the same at every point."""
    return text.replace(f"{folder}/", "")
