"""From a source file to the clip that encoders are given."""

import itertools
import math
from collections.abc import MutableMapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av

from gpuqa.core import GpuqaError, unknown_name
from gpuqa.jobs import KnownFile
from gpuqa.points.clips import Clip, SourceFile, canonical_text
from gpuqa.points.option_files import known_filter_files
from gpuqa.video import (
    DRIFT_FRAMES,
    Chroma,
    Conversion,
    Video,
    VideoFormat,
    format_header,
    open_video,
    parse_rate,
)


class SourceOptions(NamedTuple):
    """How the file is read, and which part of it is encoded. Each is the experiment's key of its name."""

    size: str | None = None
    pix_fmt: str | None = None
    fps: str | None = None
    start: int = 0
    frames: int | None = None
    convert: str | None = None


def open_clip(
    file: KnownFile,
    options: SourceOptions,
    pairing: dict[str, Any],
    frame_counts: MutableMapping[str, int],
    skim: bool = False,
) -> Clip:
    """`frame_counts` remembers how many frames each source has, which takes a decode to find.

    `skim` counts packets instead where that is exact, and so finds no damage and no change of format.
    """
    start, stop = options.start, options.start + options.frames if options.frames else None
    raw, allow_damaged = (options.size, options.pix_fmt, options.fps), pairing.get("allow_damaged", False)
    with open_video(file.path, *raw, allow_damaged=allow_damaged) as video:
        key = canonical_text(sha256=file.sha256, format=video.format, part=(start, stop))
        known = len(video.notes)
        count, times = (frame_counts[key], ()) if key in frame_counts else _survey(video, start, stop, skim)
        if len(video.notes) == known and not times:  # Otherwise decode it next time too, to find the same.
            frame_counts[key] = count
        fps = parse_rate(options.fps) if options.fps else video.fps
        if not (has_rate := bool(options.fps or video.stated_fps)):
            video.note(
                "assumed_fps", "has no frame rate, so encoders and bitrates assume {fps}; set --fps", fps=fps
            )
        lossy = video.is_compressed and av.Codec(video.codec).lossy
        kbps = float(video.bitrate_kbps * fps / video.fps) if lossy else math.inf
        retimed = bool(options.fps and (times or fps != video.fps))
        source = SourceFile(
            file, raw, video.format, start, bool(start or stop), retimed, kbps, video.colour.rgb,
            has_rate=has_rate, is_transparent=video.has_transparency and not options.convert,
        )  # fmt: skip
        target = _converted(video.format, options.convert) if options.convert else video.format
        colour = Conversion(target, video.colour.conversion_matrix(pairing.get("matrix"))).colour_of(
            video.colour
        )
        if target != video.format or video.colour.rgb:
            stored = "RGB" if video.colour.rgb else video.format
            video.note(
                "converted",
                "{stored} is converted to {target} before it is encoded",
                stored=stored,
                target=target,
            )
    if count < (stop or start + 1):
        raise video.refusal("no_frames", "has only {count} frames; lower --start or --frames", count=count)
    try:
        format_header(target, fps)
    except GpuqaError:
        raise GpuqaError(
            f"encoders cannot be given {target.pix_fmt}; convert it to yuv444p, as an experiment's "
            "`convert` does"
        ) from None
    clip = Clip(
        replace(source, notes=tuple(video.notes)),
        target,
        fps,
        count - start,
        colour=colour,
        source_times=times,
        pairing=pairing,
        pixel_aspect=video.pixel_aspect or Fraction(1),
    )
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
    part, fps = [time - times[start] for time in times[start:]], float(video.fps)
    varies = any(abs(seconds * fps - number) > DRIFT_FRAMES for number, seconds in enumerate(part))
    return len(times), (*part, end - times[start]) if varies else ()


def _converted(stored: VideoFormat, pix_fmt: str) -> VideoFormat:
    chromas: list[Chroma] = ["420", "422", "444", "grey"]
    layouts = itertools.product(chromas, (8, 10, 12, 16))
    formats = {video.pix_fmt: video for video in (replace(stored, chroma=c, bits=b) for c, b in layouts)}
    found = formats.get(pix_fmt) or formats.get(f"{pix_fmt}le")
    if found is None:
        raise unknown_name("format to convert to", pix_fmt, formats)
    return found
