"""The FFmpeg command that makes the stream which a probe made."""

import os
from pathlib import Path

from gpuqa.encoders import ENCODERS, PIX_FMT, EncodeSettings, PyAvEncoder, encoder_options, number_text
from gpuqa.points import Clip
from gpuqa.targeting.request import Request
from gpuqa.video import RAW_SUFFIXES, V_BEFORE_U, choose_stream, open_container, raw_layout, y4m

_FOR_AUDIO_TOO = ("b", "profile", "level", "flags", "global_quality")


def ffmpeg_command(request: Request, source: Path, clip: Clip, quality: float) -> list[str]:
    """It copies any audio, and writes into the current folder. Empty for an encoder that FFmpeg lacks."""
    if not isinstance(ENCODERS.get(request.encoder), PyAvEncoder):
        return []
    settings = EncodeSettings(quality=quality, options=request.options)
    options = encoder_options(request.encoder, settings, clip.format.bits)
    options.setdefault(PIX_FMT, clip.format.pix_fmt)
    if clip.format.full_range:  # Or FFmpeg would take the pixel format for limited range, and rescale.
        options.setdefault("color_range", "pc")
    flags = [f"-{name}:v" if name in _FOR_AUDIO_TOO else f"-{name}" for name in options]
    output = Path(f"{source.stem}.{request.encoder.removeprefix('lib')}.q{number_text(quality)}.mkv")
    return [
        *("ffmpeg", *_input_flags(source, clip)),
        *("-fps_mode", "passthrough", "-c:v", request.encoder),
        *(word for pair in zip(flags, options.values(), strict=True) for word in pair),
        _as_a_file(output),
    ]


def _input_flags(source: Path, clip: Clip) -> list[str]:
    """All that gives the encoder the frames that gpuqa reads. A part goes without its sound."""
    assert clip.source is not None
    (size, pix_fmt, fps), stored, filters = clip.source.raw, clip.source.stored_format, []
    if _is_raw(source):
        named = raw_layout(str(source), size, pix_fmt, clip.fps).pix_fmt
        # A planar file can turn out to be deeper than its name says.
        layout = stored.pix_fmt if named in V_BEFORE_U or named.startswith(("yuv4", "gray")) else named
        before = [
            "-f",
            "rawvideo",
            "-pix_fmt",
            layout,
            "-s",
            f"{stored.width}x{stored.height}",
            "-r",
            str(clip.fps),
        ]
        stream, filters = 0, ["swapuv"] * (named in V_BEFORE_U)
    else:
        before = ["-r", str(clip.fps)] if fps else []
        with open_container(str(source)) as container:
            stream = choose_stream(str(source), container)[0].index
    flags = [*before, "-i", _as_a_file(source), "-map", f"0:{stream}"]
    if clip.source.is_part:
        first = clip.source.start
        filters += [f"trim=start_frame={first}:end_frame={first + clip.frames}", "setpts=PTS-STARTPTS"]
    else:
        flags += ["-map", "0:a?", "-c:a", "copy"]
    return [*flags, "-vf", ",".join(filters)] if filters else flags


def _is_raw(source: Path) -> bool:
    with source.open("rb") as file:
        return source.suffix.lower() in RAW_SUFFIXES and file.read(len(y4m.MAGIC)) != y4m.MAGIC


def _as_a_file(path: Path) -> str:
    """FFmpeg would take "-a.mp4" for an option, and "a:b.mp4" for a protocol."""
    is_plain = path.is_absolute() or not (str(path).startswith("-") or ":" in str(path))
    return str(path) if is_plain else f"{os.curdir}{os.sep}{path}"
