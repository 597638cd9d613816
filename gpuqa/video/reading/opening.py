"""Telling what kind of input a path is. PyAV is loaded only for those that need a decoder."""

import os
from fractions import Fraction
from io import FileIO, RawIOBase
from pathlib import Path
from typing import TYPE_CHECKING

from gpuqa.core import GpuqaError, StrPath
from gpuqa.video import y4m
from gpuqa.video.parsing import RateLike, SizeLike, parse_rate
from gpuqa.video.reading.boxes import is_heif_still
from gpuqa.video.reading.changes import FileWatch
from gpuqa.video.reading.image_files import VIDEO_SUFFIXES, files_named_by, find_images, find_videos
from gpuqa.video.reading.pipes import STANDARD_INPUT, is_pipe, open_pipes
from gpuqa.video.reading.playlists import listed_files
from gpuqa.video.reading.raw_chroma import check_layout
from gpuqa.video.reading.raw_depth import with_real_depth
from gpuqa.video.reading.raw_names import RAW_SUFFIXES, RawLayout, raw_layout
from gpuqa.video.reading.source import Video
from gpuqa.video.reading.uncompressed import MappedVideo, PipedVideo, mappable_format

if TYPE_CHECKING:
    from gpuqa.video.reading.nvdec import Nvdec


def open_video(
    path: StrPath,
    size: SizeLike | None = None,
    pix_fmt: str | None = None,
    fps: RateLike | None = None,
    *,
    allow_damaged: bool = False,
    nvdec: "Nvdec | None" = None,
) -> Video:
    """Open a video file, an image, a folder or pattern of images, or `-` for Y4M on standard input.

    `size` and `pix_fmt` describe raw video. `fps` is the rate of an input that stores no timestamps.
    """
    name = os.fspath(path)
    return open_input(name, open_pipes([name]).get(name), size, pix_fmt, fps, allow_damaged, nvdec)


def open_input(
    name: str, pipe: RawIOBase | None, size: SizeLike | None, pix_fmt: str | None, fps: RateLike | None,
    allow_damaged: bool, nvdec: "Nvdec | None", threads: int = 1,
) -> Video:  # fmt: skip
    """As `open_video`, for one of several inputs whose pipes were opened together."""
    rate = None if fps is None else parse_rate(fps)
    try:
        if name != STANDARD_INPUT and (Path(name).is_dir() or not Path(name).exists()):
            return _open_images(name, rate, allow_damaged)
        watch, file = FileWatch([] if pipe else [name]), pipe or FileIO(name)
        try:
            return _open_file(name, file, size, pix_fmt, rate, allow_damaged, nvdec, threads)
        except BaseException:
            file.close()
            watch.check()
            raise
    except OSError as error:
        raise GpuqaError(
            f"{name}: cannot be read ({error.strerror}); check the path and its permissions"
        ) from None


def files_of(path: str) -> list[Path]:
    """The files that an input stands for, which no output may replace."""
    return [Path(path), *listed_files(Path(path))] if Path(path).is_file() else find_images(path)


def expand_pattern(name: str) -> list[str]:
    """The videos that a wildcard stands for, which Windows leaves to each program. Otherwise `[name]`."""
    is_pattern = ("*" in name or "?" in name) and not os.path.lexists(name)
    return (find_videos(name) if is_pattern else []) or [name]


def _open_images(name: str, rate: Fraction | None, allow_damaged: bool) -> Video:
    files = find_images(name) if name else []
    videos = [
        file for file in (files_named_by(name) if name else ()) if file.suffix.lower() in VIDEO_SUFFIXES
    ]
    if videos and len(videos) >= len(files):  # Any pictures among them are posters.
        raise GpuqaError(
            f"{name}: stands for videos, such as {videos[0].name}, and not for the pictures of one; name one "
            "video, or score them all with gpuqa batch"
        )
    if files:
        from gpuqa.video.reading.images import ImageSequence

        return ImageSequence(name, files, rate, allow_damaged=allow_damaged)
    if name and Path(name).is_dir():
        raise GpuqaError(f"{name}: is a folder with no images; give a video file")
    raise GpuqaError(f"{name}: no such file; check the path")


def _open_file(
    name: str,
    file: RawIOBase,
    size: SizeLike | None,
    pix_fmt: str | None,
    rate: Fraction | None,
    allow_damaged: bool,
    nvdec: "Nvdec | None",
    threads: int,
) -> Video:
    head = b""
    while len(head) < len(y4m.MAGIC) and (more := file.read(len(y4m.MAGIC) - len(head))):
        head += more
    if not head:
        raise GpuqaError(f"{name}: is empty; check the step that wrote it")
    piped = is_pipe(name)
    layout: RawLayout | None = None
    if head != y4m.MAGIC and (Path(name).suffix.lower() in RAW_SUFFIXES or (piped and size)):
        layout = raw_layout(name, size, pix_fmt, rate)
        if not (piped or pix_fmt) and (named := mappable_format(layout)):
            layout = with_real_depth(name, layout, named)
            check_layout(name, mappable_format(layout) or named)

    video: Video
    if head != y4m.MAGIC and not (layout and mappable_format(layout)):
        if piped:
            raise GpuqaError(
                f"{name}: a pipe must carry Y4M, or planar raw video with --size; write it with "
                "ffmpeg -f yuv4mpegpipe"
            )
        file.close()
        from gpuqa.video.reading.compressed import CompressedVideo
        from gpuqa.video.reading.images import HeifImage

        if not layout and is_heif_still(name):
            return HeifImage(name, rate, allow_damaged=allow_damaged)
        rate = layout.fps if layout else rate
        video = CompressedVideo(name, layout, rate, allow_damaged=allow_damaged, nvdec=nvdec, threads=threads)
    elif piped:
        video = PipedVideo(name, file, layout, rate, allow_damaged=allow_damaged, already_read=head)
    else:
        video = MappedVideo(name, file, layout, rate, allow_damaged=allow_damaged)
    if note := layout and layout.note(name):
        video.notes.insert(0, note)
    return video


def count_frames(
    path: StrPath,
    size: SizeLike | None = None,
    pix_fmt: str | None = None,
    fps: RateLike | None = None,
    *,
    allow_damaged: bool = False,
) -> int:
    """The number of frames that really decode."""
    with open_video(path, size, pix_fmt, fps, allow_damaged=allow_damaged) as video:
        if video.is_pipe:
            raise GpuqaError(
                f"{video.path}: a pipe can be read only once, and this needs two passes; save it first"
            )
        return sum(1 for _ in video.frames())
