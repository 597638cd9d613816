"""Modified and synthetic video, written to a file without loss."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import torch
from tqdm import tqdm

from gpuqa.core import UNMARKED, StrPath, check_outputs
from gpuqa.modify.limits import within_free_space
from gpuqa.modify.streams import modify, source_modification, synthesize
from gpuqa.video import (
    FrameBatch,
    RateLike,
    SizeLike,
    VideoFormat,
    count_frames,
    files_of,
    left_out,
    open_video,
    parse_rate,
    rate_text,
    read_batches,
    write_video,
)


@dataclass(frozen=True)
class WrittenVideo:
    frames: int
    format: VideoFormat
    fps: Fraction
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.frames} frames of {self.format} at {rate_text(self.fps)} frames/s"


def modify_file(
    analyzer: str,
    source: StrPath,
    output: StrPath,
    level: int,
    *,
    seed: int = 0,
    device: str | torch.device = "auto",
    batch_size: int | None = None,
    size: SizeLike | None = None,
    pix_fmt: str | None = None,
    fps: RateLike | None = None,
    progress: bool = False,
) -> WrittenVideo:
    """Write `source` under a modification. `size`, `pix_fmt` and `fps` describe a source that cannot."""
    modification = source_modification(analyzer)
    check_outputs([(output, UNMARKED)], files_of(str(source)))
    frame_count = (
        count_frames(source, size, pix_fmt, fps) if modification.needs_frame_count and level > 0 else None
    )
    with open_video(source, size, pix_fmt, fps) as video:
        modification.check(level, video.format, frame_count)
        batches = _counted(
            read_batches(video, device, batch_size), frame_count or video.expected_frames, progress
        )
        modified = modify(batches, analyzer, level, seed=seed, frame_count=frame_count)
        length = frame_count or video.expected_frames
        expected = length and modification.output_frames(level, length) * video.format.frame_bytes
        modified = within_free_space(modified, output, expected)
        frames = write_video(
            output, modified, video.fps, keep_times=video.has_variable_rate, pixel_aspect=video.pixel_aspect
        )
        notes = [*video.notes, *(f"{output}: {remark}" for remark in left_out(output, video))]
        if video.stated_fps is None and Path(output).suffix.lower() != ".yuv":
            notes.append(
                f"{video.path}: has no frame rate, so {video.fps} is written; use --fps to change that"
            )
        return WrittenVideo(frames, video.format, video.fps, tuple(notes))


def synthesize_file(
    output: StrPath,
    format: VideoFormat,
    level: int,
    *,
    frames: int,
    fps: RateLike = 30,
    seed: int = 0,
    device: str | torch.device = "auto",
    batch_size: int | None = None,
    analyzer: str = "motion",
    progress: bool = False,
) -> WrittenVideo:
    """Write synthetic video to a file, as `gpuqa synth` does."""
    check_outputs([(output, UNMARKED)])
    batches = synthesize(
        format, level, frames=frames, seed=seed, device=device, batch_size=batch_size, analyzer=analyzer
    )
    batches = within_free_space(batches, output, frames * format.frame_bytes)
    return WrittenVideo(
        write_video(output, _counted(batches, frames, progress), fps), format, parse_rate(fps)
    )


def _counted(batches: Iterable[FrameBatch], total: int | None, progress: bool) -> Iterator[FrameBatch]:
    with tqdm(total=total, unit=" frames", leave=False, disable=None if progress else True) as bar:
        for batch in batches:
            yield batch
            bar.update(len(batch))
