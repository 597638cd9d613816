"""Reading a stream back beside the clip that it was made from."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import av
import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import RawClip
from gpuqa.video import FrameBatch, Video, default_batch_size, open_video, read_batches
from gpuqa.video.containers import open_container

_CPU = torch.device("cpu")
_FRAMES_TO_TELL_THE_RANGE = 10
_BANNER = re.compile(rb"x26[45] [ -~]{200,}")  # x264 and x265 write out their version and options.
_LONGEST_BANNER = 4096
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Pair:
    reference: Iterator[FrameBatch]
    decoded: Iterator[FrameBatch]
    video: Video  # The decoded one.
    frames: int

    def batches(self) -> Iterator[tuple[FrameBatch, FrameBatch]]:
        """Refuses a stream of another length: after a dropped frame, all scores would be of wrong pairs."""
        seen = 0
        for decoded in self.decoded:
            seen += len(decoded)
            reference = next(self.reference, None)
            if reference and len(reference) == len(decoded):
                yield reference, decoded
        if seen != self.frames:
            raise GpuqaError(
                f"the stream has {seen} frames where the clip has {self.frames}; make the encoder keep every "
                "frame, at the same rate"
            )


@contextmanager
def open_pair(
    clip: RawClip, decoded: Path, device: torch.device = _CPU, only_frame: int | None = None
) -> Iterator[Pair]:
    """Both as batches of the clip's format. Any conversion is in the notes of `video`."""
    start, frames = (0, None) if only_frame is None else (only_frame, 1)
    with _open(clip.path, clip) as reference, _open(decoded, clip) as video:
        yield Pair(
            _read(reference, clip, reference.format.full_range, device, start, frames),
            _read(video, clip, _matching_range(video, clip), device, start, frames),
            video,
            frames or clip.frames,
        )


def _open(path: Path, clip: RawClip) -> Video:
    return open_video(path, (clip.format.width, clip.format.height), clip.format.pix_fmt, clip.fps)


def _read(
    video: Video, clip: RawClip, full_range: bool, device: torch.device, start: int, frames: int | None
) -> Iterator[FrameBatch]:
    """Converted to that range if the video is marked otherwise, and then labelled as the clip is."""
    target, batch_size = replace(clip.format, full_range=full_range), default_batch_size(clip.format, device)
    for batch in read_batches(video, device, batch_size, start, frames, target, threads=1):
        yield FrameBatch(batch.planes, clip.format)


def _matching_range(video: Video, clip: RawClip) -> bool:
    """The range to read a stream in, so that its levels are the clip's.

    Marks cannot tell. One encoder rescales full-range, grey or RGB video where another only labels it, so
    both readings are tried on the first frames.
    """
    marked = video.format.full_range
    formats = clip.format, video.format
    if not (video.first_picture.rgb or any(each.full_range or each.chroma == "grey" for each in formats)):
        return marked

    def luma(path: Path, full_range: bool | None) -> Iterator[torch.Tensor]:
        with _open(path, clip) as opened:
            wanted = opened.format.full_range if full_range is None else full_range
            for batch in _read(opened, clip, wanted, _CPU, 0, _FRAMES_TO_TELL_THE_RANGE):
                yield from batch.planes[0].float()

    def error(full_range: bool) -> float:
        pairs = zip(luma(clip.path, None), luma(Path(video.path), full_range), strict=False)
        return sum(float((ours - theirs).square().mean()) for ours, theirs in pairs)

    return min((marked, not marked), key=error)


def packet_bytes(stream: Path) -> int | None:
    """The size of the video packets of a stream that FFmpeg need not be able to decode, if it finds any."""
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        return sum(packet.size for packet in container.demux(container.streams.video[0])) or None
    return None


def banner_notes(stream: Path, size: int) -> list[str]:
    """A banner counts in the bitrate where it is in a packet, and not where the container holds it apart."""
    if size * _NOTABLE_SHARE >= _LONGEST_BANNER:
        return []
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        banner = _BANNER.search(bytes(next(container.demux(container.streams.video[0]))))
        if banner and len(banner[0]) > size * _NOTABLE_SHARE:
            return [
                f"the encoder's banner is over {_NOTABLE_SHARE:.0%} of some streams, and counts in their "
                "bitrate; use longer clips"
            ]
    return []
