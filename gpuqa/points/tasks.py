"""The tasks that executors run."""

import itertools
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import av

from gpuqa.core import GpuqaError, Message, __version__
from gpuqa.encoders import CommandEncoder, OptionError, PyAvEncoder, RawClip
from gpuqa.jobs import Executor, Failure, KnownFile, Worker
from gpuqa.points.clips import Clip
from gpuqa.points.measuring import EncodedClip
from gpuqa.points.raw_depth import check_raw_depth
from gpuqa.points.records import Measurement, Structure
from gpuqa.points.scoring import Scoring
from gpuqa.points.settings import Setting, other_version
from gpuqa.points.streams import send
from gpuqa.points.workspace import Workspace
from gpuqa.video import to_av_frames

TIMED_RUNS = 3


@dataclass(frozen=True)
class CheckTask:
    """Gives why the encoder refuses this setting, or None. A worker runs it, in case the encoder crashes."""

    codec: str
    setting: Setting
    clip: Clip
    rates: list[float]

    def run(self, worker: Worker) -> str | None:
        assert self.setting.encoder is not None
        _ = worker.device  # An absent device stops the run here, before the folder is touched.
        check = self.setting.encoder.check
        if isinstance(self.setting.encoder, PyAvEncoder):
            check = partial(self.setting.encoder.check, colour=self.clip.colour)
        try:
            with tempfile.TemporaryDirectory() as folder:
                for rate in self.rates:
                    settings = self.setting.at(rate, Path(folder))
                    check(self.clip.encoded_format, self.clip.fps, settings)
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
    inbox: Path | None = None  # Where the stream goes, if it is to be kept.
    kept: KnownFile | None = None  # The stream from an earlier run, to score in place of a new one.
    from_source: bool = False  # Where possible, make no raw copy: a long video's could fill the disk.

    def run(self, worker: Worker) -> Measurement:
        workspace = worker.kept(Workspace)
        self._verify_files()
        self._check_worker(workspace)
        self._check_transparency()
        encoder, kept = self.setting.encoder, self.kept if self.kept and self.kept.is_here() else None
        raw, reference = self._prepare(workspace)
        timings = []
        for _ in range(TIMED_RUNS - 1 if self.timed and not kept else 0):
            with workspace.job_folder() as folder:
                timings.append(self._stream(raw, folder)[1])
        with workspace.job_folder() as folder:
            stream, seconds = (self._copy_of(kept, folder), 0.0) if kept else self._stream(raw, folder)
            sent = send(stream, self.inbox) if self.inbox and encoder and not kept else None

            def plain(message: Message) -> Message:  # So that one cause reads the same at every point.
                message = message.with_path(str(reference), "the clip") if reference else message
                return message.with_path(f"{folder}/", "")

            try:
                decoded = self._decode(stream, raw, folder)
                encoded = EncodedClip(self.clip, self.setting, reference, stream, decoded)
                measured = self._measure(encoded, worker)
            except GpuqaError as error:
                raise type(error)(plain(error.message)) from error
        median = statistics.median([*timings, seconds]) if encoder else None
        self._verify_files()  # One may have been edited meanwhile.
        return measured._replace(
            encode_seconds=median,
            notes=[*map(plain, measured.notes)],
            stream=sent,
            from_kept_stream=bool(kept),
        )

    def _verify_files(self) -> None:
        self.setting.verify_files()
        for file in self.clip.filter_files:
            file.verify()

    def _check_transparency(self) -> None:
        """Neither an encoder nor `compare` can see it in the raw copy."""
        source, pairing = self.clip.source, self.clip.pairing | self.setting.pairing
        if source and source.is_transparent and self.setting.encoder and not pairing.get("ignore_alpha"):
            refusal = (
                "has transparency, which encoders are not given and no score would show; score the colours "
                "alone with --ignore-alpha"
            )
            raise GpuqaError(Message("alpha_lost", source.file.path, refusal))

    def _prepare(self, workspace: Workspace) -> tuple[RawClip, Path | None]:
        """What the encoder is given; and the raw file to score against, unless the source serves."""
        clip, encoder = self.clip, self.setting.encoder
        given = reference = None
        if encoder and not self._needs_no_file:
            given, reference = workspace.prepare_with_reference(clip, encoder.input_suffix)
        elif not clip.is_its_source:
            reference = workspace.prepare(clip.unscaled, ".y4m")
        times = clip.times[:-1] if encoder and encoder.takes_times else ()
        raw = RawClip(given or Path(), clip.encoded_format, clip.fps, clip.output_frames, clip.colour, times)
        return replace(raw, pixel_aspect=clip.encoded_pixel_aspect), reference

    @property
    def _needs_no_file(self) -> bool:
        clip = self.clip
        is_as_stored = clip.is_its_source and clip.source and not clip.source.is_rgb and not clip.scaled_to
        return bool(self.from_source and is_as_stored and isinstance(self.setting.encoder, PyAvEncoder))

    def _frames(self) -> Iterator[av.VideoFrame]:
        for batch in self.clip.batches("cpu"):
            yield from to_av_frames(batch)

    def _decode(self, stream: Path, raw: RawClip, folder: Path) -> Path:
        decoder, settings = self.setting.decoder or self.setting.encoder, self.setting.at(self.rate, folder)
        decoded = decoder.decode(stream, folder, raw, settings) if decoder else stream
        if decoded != stream and decoded.suffix == ".yuv" and "pix_fmt" not in self.setting.pairing:
            check_raw_depth(decoded, raw.format, raw.frames)
        return decoded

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
        settings = self.setting.at(self.rate, folder)
        if isinstance(encoder, CommandEncoder):
            encoder.copy_files(folder)
        with encoder.session(settings):
            stream, started = folder / f"stream{encoder.suffix}", time.perf_counter()
            if isinstance(encoder, PyAvEncoder) and self._needs_no_file:
                encoder.encode_frames(self._frames, clip, stream, settings)
            else:
                encoder.encode(clip, stream, settings)
            return stream, time.perf_counter() - started

    def _copy_of(self, kept: KnownFile, folder: Path) -> Path:
        """Where the encoder would have put it. A decoder may write over its input."""
        assert self.setting.encoder is not None
        copy = shutil.copyfile(kept.path, folder / f"stream{self.setting.encoder.suffix}")
        kept.verify()
        return copy

    def _measure(self, encoded: EncodedClip, worker: Worker) -> Measurement:
        comparison = encoded.compare(self.scoring, worker.device_choice())
        encoded.check_matrix(comparison)
        (result,) = comparison.results
        size, kbps, bitrate_notes = encoded.bitrate(result)
        # The analysis counts frame types by their place in the clip.
        typed = encoded.decoded == encoded.stream and len(result.frame_types) == self.clip.output_frames
        return Measurement(
            bitrate_kbps=kbps,
            frames=result.frames,
            encode_seconds=None,
            stream_bytes=size,
            machine={**worker.kept(Workspace).machine, "backends": comparison.backends},
            structure=Structure.of(result.frame_types if typed and "?" not in result.frame_types else ""),
            scores=[
                encoded.scores(result, column, self.keep_frames) for column in self.scoring.columns.values()
            ],
            still=encoded.worst_still(comparison, *self.scoring.worst_by) if self.keep_still else None,
            notes=[*encoded.notes(result, self.scoring.notes), *bitrate_notes, *encoded.untold()],
        )


@dataclass(frozen=True)
class SampleTask:
    """Gives the seconds that a point takes to encode, and to decode and score; and its stream's bytes."""

    point: PointTask

    def run(self, worker: Worker) -> tuple[float, float, int]:
        clip, encoder = self.point.clip, self.point.setting.encoder
        assert encoder is not None
        with suppress(GpuqaError):  # Loading the kernels would count against the first sample.
            self.point._replace(clip=replace(clip, cut_after=2)).run(worker)
        worker.kept(Workspace).prepare(clip, encoder.input_suffix)
        started = time.perf_counter()
        measured = self.point.run(worker)
        encoding = measured.encode_seconds or 0.0
        return encoding, time.perf_counter() - started - encoding, measured.stream_bytes


def first_refusal(checks: Iterable[CheckTask], executor: Executor) -> tuple[str, str] | None:
    """A codec that refuses its settings, and why."""
    with closing(executor.run(checks)) as results:
        for task, refusal in itertools.chain.from_iterable(results):
            if isinstance(refusal, str):
                return task.codec, refusal
            if isinstance(refusal, Failure) and refusal.fatal:
                raise GpuqaError(refusal.message)
    return None
