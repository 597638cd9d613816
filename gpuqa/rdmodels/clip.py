"""From video to macroblock data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import torch

from gpuqa.core import GpuqaError, StrPath
from gpuqa.devices import resolve_device
from gpuqa.rdmodels.macroblocks import MOST_MACROBLOCKS, MacroblockTable
from gpuqa.rdmodels.mpeg2 import measure
from gpuqa.rdmodels.mpeg2.blocks import MACROBLOCK, Planes, pad_to_macroblocks, to_planes
from gpuqa.rdmodels.mpeg2.picture import GROUP_LENGTH, PreparedFrame
from gpuqa.rdmodels.settings import Settings
from gpuqa.video import FrameBatch, VideoFormat, open_video, rate_text, read_batches


@dataclass(frozen=True)
class Pictures:
    """A few frames of 8-bit 4:2:0 video, held on a device."""

    batches: list[FrameBatch]
    fps: Fraction

    @property
    def format(self) -> VideoFormat:
        return self.batches[0].format

    @property
    def device(self) -> torch.device:
        return self.batches[0].device

    def __str__(self) -> str:
        return f"{self.format}, {rate_text(self.fps)} frames/s, on {self.device}"

    def __len__(self) -> int:
        return sum(map(len, self.batches))

    def padded_frames(self) -> Iterator[Planes]:
        for batch in self.batches:
            yield from map(pad_to_macroblocks, zip(*(plane.unbind() for plane in batch.planes), strict=True))


def macroblock_count(format: VideoFormat) -> int:
    return -(-format.width // MACROBLOCK) * -(-format.height // MACROBLOCK)


def read_clip(path: StrPath, settings: Settings) -> tuple[Pictures, list[str]]:
    """The clip, and notes on what was done to it."""
    notes, device, frames = [], resolve_device(settings.device), settings.frames or GROUP_LENGTH
    if device.type == "mps":
        device = torch.device("cpu")
        notes.append("the exact DCT needs float64, which Apple GPUs lack, so it ran on the CPU")
    with open_video(path, settings.size, settings.pix_fmt, settings.fps) as video:
        target = replace(video.format, chroma="420", bits=8)
        most = MOST_MACROBLOCKS // macroblock_count(target)
        if min(frames, video.expected_frames or frames) > most:
            raise GpuqaError(
                f"{path}: {frames} frames of {target} are over {MOST_MACROBLOCKS:,} macroblocks; "
                f"give --frames {most} or fewer"
            )
        # MPEG-2 cannot signal the range, so the samples are coded and scored as they stand.
        untagged = replace(target, full_range=False)
        reader = read_batches(video, device, start=settings.start, frames=frames, format=target)
        clip = Pictures([FrameBatch(batch.planes, untagged) for batch in reader], video.fps)
        notes += video.notes
        if video.stated_fps is None:
            if settings.bitrates:
                raise GpuqaError(f"{path}: states no frame rate, on which --bitrates depends; give --fps")
            notes.append(
                f"{path}: has no frame rate, so kbit/s are given at {video.fps} frames/s (see --fps); the "
                "ranking does not depend on it"
            )
        if video.colour.interlaced:
            notes.append(f"{path}: is interlaced, and is coded as progressive frames")
    if not len(clip):
        raise GpuqaError(f"{path}: has no frame {settings.start}; give an earlier --start")
    if len(clip) < frames:
        notes.append(f"{path}: ends after {len(clip)} of the {frames} frames asked for")
    if target.width % MACROBLOCK or target.height % MACROBLOCK:
        padded = "x".join(str(side + -side % MACROBLOCK) for side in (target.width, target.height))
        notes.append(f"{path}: {target.width}x{target.height} is padded to {padded} by repeating its edges")
    return clip, notes


def measure_clip(clip: Pictures, settings: Settings) -> Iterator[MacroblockTable]:
    """Each frame's macroblocks. A P-frame is predicted from the frame before, as coded at one quantiser."""
    reference = None
    for index, frame in enumerate(clip.padded_frames()):
        picture = PreparedFrame.prepare(
            frame, reference if index % GROUP_LENGTH else None, settings.search_range
        )
        yield picture_table(picture, settings.start + index)
        quantiser = torch.tensor(settings.reference_quantiser, device=picture.source.device)
        reference = to_planes(picture.code(quantiser)[1], picture.columns)


def picture_table(picture: PreparedFrame, frame: int, *, with_distortion: bool = True) -> MacroblockTable:
    """Without the distortion, which is most of the work, its entries are zero."""
    variance, bits, rho = (
        values.cpu().numpy() for values in (measure.variances(picture), *measure.bits_and_rho(picture))
    )
    distortion = measure.distortions(picture).cpu().numpy() if with_distortion else np.zeros_like(rho)
    rows, columns = np.divmod(np.arange(len(picture)), picture.columns)
    kinds = np.full(len(picture), "I" if picture.intra else "P")
    return MacroblockTable(
        np.full(len(picture), frame), kinds, rows, columns, variance, bits, distortion, rho
    )
