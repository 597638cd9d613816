"""The sequences of an experiment."""

import itertools
import math
from collections.abc import MutableMapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import av

from gpuqa.core.errors import GpuqaError, about, unknown_name
from gpuqa.core.file_names import as_text
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.config.schema import Config, SequenceConfig
from gpuqa.experiment.planning.option_files import known_filter_files
from gpuqa.experiment.planning.use_cases import choose_use_case, rates_of
from gpuqa.experiment.run_info import ORIGINAL, RateKind, Rates, SequenceInfo, keys_text
from gpuqa.experiment.work.clips import Clip, Source, describe
from gpuqa.experiment.work.known_files import KnownFile
from gpuqa.video import Video, VideoFormat, open_video
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.format import Chroma
from gpuqa.video.parsing import parse_rate
from gpuqa.video.reading.timing import DRIFT_FRAMES
from gpuqa.video.y4m import format_header


@dataclass(frozen=True)
class PlannedClip:
    sequence: str
    use_case: str
    rates: Rates | None  # For codecs that have none.
    clip: Clip
    analyzer: str = ORIGINAL
    keys: SequenceConfig | None = None
    sizes: list[str] | None = None

    def rates_for(self, codec: str, own: Rates | None) -> Rates | None:
        """`own` are the codec's. They replace a sequence's bitrates, but not its qualities or QPs."""
        if self.keys and codec in self.keys.codecs:
            return self.keys.codecs[codec].rates
        stated = self.keys.rates if self.keys else None
        if own and stated and own.kind == stated.kind != RateKind.BITRATE:
            return stated
        return own or self.rates

    @property
    def sequence_class(self) -> str:
        named, source = self.keys and self.keys.sequence_class, self.clip.source
        if source and named == "{folder}":
            return as_text(source.file.path.parent.resolve().name)
        return named or ""

    @property
    def axis(self) -> float:
        return self.clip.modification.axis(self.clip.level) if self.clip.modification else 0.0

    def sequence_info(self) -> SequenceInfo:
        clip, source = self.clip, self.clip.source
        return SequenceInfo(
            path=as_text(str(source.file.path)) if source else "",
            width=clip.format.width,
            height=clip.format.height,
            pix_fmt=clip.format.pix_fmt,
            fps=float(clip.fps),
            frames=clip.frames,
            use_case=self.use_case,
            synthetic=source is None,
            sha256=source.file.sha256 if source else replace(clip, level=0).digest,
            start=source.start if source else 0,
            pairing=keys_text(clip.pairing),
            sequence_class=self.sequence_class,
        )


def plan_originals(
    experiment: Experiment, frame_counts: MutableMapping[str, int], notes: list[str], skim: bool
) -> list[PlannedClip]:
    """`frame_counts` remembers how many frames each source has, which takes a decode to find.

    `skim` counts packets instead where that is exact, and so finds no damage and no change of format.
    """
    originals: dict[str, PlannedClip] = {}
    for index, sequence in enumerate(experiment.config.sequences):
        with about(f"sequences[{index}]"):
            name = sequence.name or as_text(Path(sequence.path).stem)
            if name in originals:
                raise GpuqaError(f"another sequence is named {name!r} too; give this one a `name`")
            file, pairing = KnownFile.of(experiment.locate(sequence.path)), experiment.config.pairing
            clip = _original(file, sequence, pairing | sequence.pairing, frame_counts, notes, skim)
            use_case = choose_use_case(sequence.use_case, experiment.config, clip.format)
            _check_codec_rates(sequence, experiment.config)
            rates = sequence.rates or rates_of(use_case, experiment.config)
            sizes = sequence.sizes or experiment.config.sizes
            originals[name] = PlannedClip(name, use_case, rates, clip, keys=sequence, sizes=sizes)
            highest = rates.values[-1] if rates and rates.kind == RateKind.BITRATE else 0
            if clip.source and clip.source.lossy_kbps < highest:
                notes.append(
                    f"{name} is itself compressed to {clip.source.lossy_kbps:.0f} kbit/s; higher bitrates "
                    "only reproduce its artefacts, which favours the codec that it was encoded with"
                )
    return list(originals.values())


def _check_codec_rates(sequence: SequenceConfig, config: Config) -> None:
    for codec, keys in sequence.codecs.items():
        if codec not in config.codecs:
            raise unknown_name("codec", codec, config.codecs)
        if keys.rates is None:
            raise GpuqaError(f"codecs.{codec}: has no rates; give `bitrates`, `qualities` or `qps`")


def _original(
    file: KnownFile,
    sequence: SequenceConfig,
    pairing: dict[str, Any],
    frame_counts: MutableMapping[str, int],
    notes: list[str],
    skim: bool,
) -> Clip:
    start, stop = sequence.start, sequence.start + sequence.frames if sequence.frames else None
    raw, allow_damaged = (sequence.size, sequence.pix_fmt, sequence.fps), pairing.get("allow_damaged", False)
    with open_video(file.path, *raw, allow_damaged=allow_damaged) as video:
        key, known = describe(sha256=file.sha256, format=video.format, part=(start, stop)), len(video.notes)
        count, times = (frame_counts[key], ()) if key in frame_counts else _survey(video, start, stop, skim)
        if len(video.notes) == known and not times:  # Otherwise decode it next time too, to find the same.
            frame_counts[key] = count
        notes += video.notes
        fps = parse_rate(sequence.fps) if sequence.fps else video.fps
        if not (has_rate := bool(sequence.fps or video.stated_fps)):
            notes.append(f"{file.path}: has no frame rate, so encoders and bitrates assume {fps}; set `fps`")
        lossy = video.is_compressed and av.Codec(video.codec).lossy
        kbps = float(video.bitrate_kbps * fps / video.fps) if lossy else math.inf
        retimed = bool(sequence.fps and (times or fps != video.fps))
        source = Source(
            file, raw, video.format, start, bool(start or stop), retimed, kbps, video.colour.rgb,
            has_rate=has_rate, is_transparent=video.has_transparency and not sequence.convert,
        )  # fmt: skip
        target = _converted(video.format, sequence.convert) if sequence.convert else video.format
        colour = Conversion(target, video.colour.conversion_matrix(pairing.get("matrix"))).colour_of(
            video.colour
        )
        if target != video.format or video.colour.rgb:
            stored = "RGB" if video.colour.rgb else video.format
            notes.append(f"{file.path}: {stored} is converted to {target} before it is encoded")
    if count < (stop or start + 1):
        raise GpuqaError(f"{file.path}: has only {count} frames; lower `start` or `frames`")
    try:
        format_header(target, fps)
    except GpuqaError:
        raise GpuqaError(
            f'encoders cannot be given {target.pix_fmt}; set convert = "yuv444p" or similar'
        ) from None
    clip = Clip(source, target, fps, count - start, colour=colour, source_times=times, pairing=pairing)
    return replace(clip, filter_files=known_filter_files(pairing))


def _survey(video: Video, start: int, stop: int | None, skim: bool) -> tuple[int, tuple[float, ...]]:
    """The number of frames; and where the part's rate varies, when each of its frames begins, and its end."""
    times, end, other = [], 0.0, None
    for frame in itertools.islice(video.frames((lambda _: False) if skim else None), stop):
        times.append(frame.seconds)
        end = frame.seconds + frame.duration
        if frame.picture and frame.picture.format != video.format:
            other = other or frame.picture.format
    if other:
        video.note(
            "format_changes",
            "changes to {new}; every frame is converted to {old}",
            new=other,
            old=video.format,
        )
    part, fps = [each - times[start] for each in times[start:]], float(video.fps)
    varies = any(abs(seconds * fps - number) > DRIFT_FRAMES for number, seconds in enumerate(part))
    return len(times), (*part, end - times[start]) if varies else ()


def _converted(stored: VideoFormat, pix_fmt: str) -> VideoFormat:
    chromas: list[Chroma] = ["420", "422", "444", "grey"]
    layouts = itertools.product(chromas, (8, 10, 12, 16))
    formats = {each.pix_fmt: each for each in (replace(stored, chroma=c, bits=b) for c, b in layouts)}
    found = formats.get(pix_fmt) or formats.get(f"{pix_fmt}le")
    if found is None:
        raise unknown_name("format to convert to", pix_fmt, formats)
    return found
