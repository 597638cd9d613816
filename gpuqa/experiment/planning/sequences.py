"""The sequences of an experiment."""

import itertools
import math
from collections import Counter
from collections.abc import MutableMapping
from dataclasses import dataclass, replace
from pathlib import Path

import av

from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.experiment.config.reading import Experiment, about
from gpuqa.experiment.config.schema import SequenceConfig
from gpuqa.experiment.planning.use_cases import bitrates_of, choose_use_case
from gpuqa.experiment.run_info import ORIGINAL, SequenceInfo
from gpuqa.experiment.work.clips import Clip, KnownFile, Source, describe
from gpuqa.video import Video, VideoFormat, open_video
from gpuqa.video.format import Chroma
from gpuqa.video.parsing import parse_rate
from gpuqa.video.y4m import format_header


@dataclass(frozen=True)
class PlannedClip:
    sequence: str
    use_case: str
    bitrates: list[float]
    clip: Clip
    analyzer: str = ORIGINAL

    @property
    def axis(self) -> float:
        return self.clip.modification.axis(self.clip.level) if self.clip.modification else 0.0

    def sequence_info(self) -> SequenceInfo:
        clip, source = self.clip, self.clip.source
        return SequenceInfo(
            path=str(source.file.path) if source else "",
            width=clip.format.width,
            height=clip.format.height,
            pix_fmt=clip.format.pix_fmt,
            fps=float(clip.fps),
            frames=clip.frames,
            use_case=self.use_case,
            synthetic=source is None,
            sha256=source.file.sha256 if source else replace(clip, level=0).digest,
            start=source.start if source else 0,
        )


def plan_originals(
    experiment: Experiment, frame_counts: MutableMapping[str, int], notes: list[str]
) -> list[PlannedClip]:
    """`frame_counts` remembers how many frames each source has, which takes a decode to find."""
    originals: dict[str, PlannedClip] = {}
    for index, sequence in enumerate(experiment.config.sequences):
        with about(f"sequences[{index}]"):
            name = sequence.name or Path(sequence.path).stem
            if name in originals:
                raise GpuqaError(f"another sequence is named {name!r} too; give this one a `name`")
            clip = _original(KnownFile.of(experiment.locate(sequence.path)), sequence, frame_counts, notes)
            use_case = choose_use_case(sequence.use_case, experiment.config, clip.format)
            bitrates = sequence.bitrates or bitrates_of(use_case, experiment.config)
            originals[name] = PlannedClip(name, use_case, bitrates, clip)
            if clip.source and bitrates and clip.source.lossy_kbps < bitrates[-1]:
                notes.append(
                    f"{name} is itself compressed to {clip.source.lossy_kbps:.0f} kbit/s; higher bitrates "
                    "go to copying its artefacts, which favours the codec that made it"
                )
    return list(originals.values())


def _original(
    file: KnownFile, sequence: SequenceConfig, frame_counts: MutableMapping[str, int], notes: list[str]
) -> Clip:
    stop = sequence.start + sequence.frames if sequence.frames else None
    with open_video(file.path, sequence.size, sequence.pix_fmt, sequence.fps) as video:
        key = describe(sha256=file.sha256, format=video.format, stop=stop)
        known = len(video.notes)
        count = frame_counts[key] if key in frame_counts else _count(video, stop)
        if len(video.notes) == known:  # Otherwise decode it next time too, to give the same notes.
            frame_counts[key] = count
        notes += video.notes
        fps = parse_rate(sequence.fps) if sequence.fps else video.fps
        if not (sequence.fps or video.stated_fps):
            notes.append(f"{file.path}: states no frame rate, so bitrates assume {fps}; set `fps`")
        lossy = video.is_compressed and av.Codec(video.traits.codec).lossy
        kbps = float(video.bitrate_kbps * fps / video.fps) if lossy else math.inf
        source = Source(file, sequence.size, sequence.pix_fmt, video.format, sequence.start, kbps)
        target = _converted(video.format, sequence.convert) if sequence.convert else video.format
        if target != video.format or video.first_picture.rgb:
            stored = "RGB" if video.first_picture.rgb else video.format
            notes.append(f"{file.path}: {stored} is converted to {target} before it is encoded")
    if count < (stop or sequence.start + 1):
        raise GpuqaError(f"{file.path}: has only {count} frames; lower `start` or `frames`")
    try:
        format_header(target, fps)
    except GpuqaError:
        raise GpuqaError(
            f'encoders cannot be given {target.pix_fmt}; set convert = "yuv444p" or such'
        ) from None
    return Clip(source, target, fps, count - sequence.start)


def _count(video: Video, stop: int | None) -> int:
    formats = Counter(
        frame.picture.format for frame in itertools.islice(video.frames(), stop) if frame.picture
    )
    if others := [str(each) for each in formats if each != video.format]:
        video.notes.append(
            f"{video.path}: changes to {others[0]}; every frame is converted to {video.format}"
        )
    return formats.total()


def _converted(stored: VideoFormat, pix_fmt: str) -> VideoFormat:
    chromas: list[Chroma] = ["420", "422", "444", "grey"]
    layouts = itertools.product(chromas, (8, 10, 12, 16))
    formats = {each.pix_fmt: each for each in (replace(stored, chroma=c, bits=b) for c, b in layouts)}
    found = formats.get(pix_fmt) or formats.get(f"{pix_fmt}le")
    if found is None:
        raise unknown_name("format to convert to", pix_fmt, formats)
    return found
