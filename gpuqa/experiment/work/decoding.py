"""Reading a stream back beside the clip that it was made from."""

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
    clip: RawClip, decoded: Path, device: torch.device, *, elsewhere: bool, only_frame: int | None = None
) -> Iterator[Pair]:
    """Both as batches of the clip's format. Any conversion is in the notes of `video`."""
    wanted = clip.format
    layout = (wanted.width, wanted.height), wanted.pix_fmt, clip.fps
    start, frames = (0, None) if only_frame is None else (only_frame, 1)
    batch_size = default_batch_size(wanted, device)

    def batches(video: Video, convert_range: bool) -> Iterator[FrameBatch]:
        target = wanted if convert_range else replace(wanted, full_range=video.format.full_range)
        for batch in read_batches(video, device, batch_size, start, frames, target, threads=1):
            yield FrameBatch(batch.planes, wanted)

    with open_video(clip.path, *layout) as reference, open_video(decoded, *layout) as video:
        # Our encoders get full-range samples unmarked, so their streams' marks say nothing about the samples.
        convert_range = not wanted.full_range or (elsewhere and video.traits.range_stated)
        yield Pair(batches(reference, False), batches(video, convert_range), video, frames or clip.frames)


def packet_bytes(stream: Path) -> int | None:
    """The size of the video packets of a stream that FFmpeg need not be able to decode, if it finds any."""
    with suppress(GpuqaError, av.FFmpegError, IndexError), open_container(str(stream)) as container:
        return sum(packet.size for packet in container.demux(container.streams.video[0])) or None
    return None
