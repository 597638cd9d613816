"""The tasks that executors run."""

import statistics
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from gpuqa.core.errors import GpuqaError
from gpuqa.core.version import __version__
from gpuqa.encoders import CommandEncoder, OptionError, RawClip
from gpuqa.experiment.records import Measurement, Structure
from gpuqa.experiment.work.clips import Clip
from gpuqa.experiment.work.measuring import EncodedClip
from gpuqa.experiment.work.raw_depth import check_raw_depth
from gpuqa.experiment.work.settings import Scoring, Setting, other_version
from gpuqa.experiment.work.workspace import Workspace

TIMED_RUNS = 3


@dataclass(frozen=True)
class CheckTask:
    """Gives why the encoder refuses this setting, or None. A worker runs it, in case the encoder crashes."""

    codec: str
    setting: Setting
    clip: Clip
    rates: list[float]

    def run(self, workspace: Workspace) -> str | None:
        assert self.setting.encoder is not None
        _ = workspace.device  # An absent device stops the run here, before the folder is touched.
        try:
            with tempfile.TemporaryDirectory() as folder:
                for rate in self.rates:
                    settings = self.setting.at(rate, Path(folder))
                    self.setting.encoder.check(self.clip.format, self.clip.fps, settings)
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
        clip, encoder, written = self.clip, self.setting.encoder, None
        if encoder or not clip.is_its_source:
            written = workspace.prepare(clip, encoder.input_suffix if encoder else ".y4m")
        times = clip.times[:-1] if encoder and encoder.takes_times else ()
        raw = RawClip(written or Path(), clip.format, clip.fps, clip.output_frames, clip.colour, times)
        timings = []
        for _ in range(TIMED_RUNS - 1 if self.timed else 0):
            with workspace.job_folder() as folder:
                timings.append(self._stream(raw, folder)[1])
        with workspace.job_folder() as folder:
            stream, seconds = self._stream(raw, folder)

            def plain(text: str) -> str:  # So that one cause reads the same at every point.
                return (text.replace(str(written), "the clip") if written else text).replace(f"{folder}/", "")

            try:
                decoder, settings = self.setting.decoder or encoder, self.setting.at(self.rate, folder)
                decoded = decoder.decode(stream, folder, raw, settings) if decoder else stream
                if decoded != stream and decoded.suffix == ".yuv" and "pix_fmt" not in self.setting.pairing:
                    check_raw_depth(decoded, clip.format, clip.output_frames)
                measured = self._measure(EncodedClip(clip, self.setting, written, stream, decoded), workspace)
            except GpuqaError as error:
                raise type(error)(plain(str(error))) from error
        median = statistics.median([*timings, seconds]) if encoder else None
        self.setting.verify_files()  # One may have been edited meanwhile.
        return measured._replace(encode_seconds=median, note=plain(measured.note))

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
        stream, started = folder / f"stream{encoder.suffix}", time.perf_counter()
        encoder.encode(clip, stream, settings)
        return stream, time.perf_counter() - started

    def _measure(self, encoded: EncodedClip, workspace: Workspace) -> Measurement:
        comparison = encoded.compare(self.scoring, workspace.device)
        (result,) = comparison.results
        size, kbps, bitrate_notes = encoded.bitrate(result)
        # The analysis counts frame types by their place in the clip.
        typed = encoded.decoded == encoded.stream and len(result.frame_types) == self.clip.output_frames
        return Measurement(
            bitrate_kbps=kbps,
            frames=result.frames,
            encode_seconds=None,
            stream_bytes=size,
            machine={**workspace.machine, "backends": comparison.backends},
            structure=Structure.of(result.frame_types if typed and "?" not in result.frame_types else ""),
            scores=[encoded.scores(result, each, self.keep_frames) for each in self.scoring.columns.values()],
            still=encoded.worst_still(comparison, *self.scoring.worst_by) if self.keep_still else None,
            note="; ".join([*result.notes, *bitrate_notes, *encoded.untold()]),
        )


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
