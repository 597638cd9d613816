"""Formats, decoding, pairing and writing of video."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.video.batch import FrameBatch, sample_dtype
    from gpuqa.video.devices import resolve_device
    from gpuqa.video.format import VideoFormat
    from gpuqa.video.opening import count_frames, open_video
    from gpuqa.video.options import PairingOptions
    from gpuqa.video.reading import read_batches
    from gpuqa.video.source import Video
    from gpuqa.video.staging import default_batch_size
    from gpuqa.video.writing import to_av_frames, write_video

__all__ = [
    "FrameBatch",
    "PairingOptions",
    "Video",
    "VideoFormat",
    "count_frames",
    "default_batch_size",
    "open_video",
    "read_batches",
    "resolve_device",
    "sample_dtype",
    "to_av_frames",
    "write_video",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "FrameBatch": ".batch",
        "PairingOptions": ".options",
        "Video": ".source",
        "VideoFormat": ".format",
        "count_frames": ".opening",
        "default_batch_size": ".staging",
        "open_video": ".opening",
        "read_batches": ".reading",
        "resolve_device": ".devices",
        "sample_dtype": ".batch",
        "to_av_frames": ".writing",
        "write_video": ".writing",
    },
)
