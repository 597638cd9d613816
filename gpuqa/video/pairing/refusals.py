"""What to tell the user of a pair whose pictures do not belong together."""

from gpuqa.core.errors import GpuqaError
from gpuqa.video.pairing.slips import Slip
from gpuqa.video.reading.source import Video


def describe_slip(slip: Slip) -> str:
    matches = "ever further frames" if slip.shift is None else f"reference frame n{slip.shift:+}"
    return f"the two videos fall out of step at frame {slip.frame}: from there its frame n matches {matches}"


def slip_refusal(
    dist: Video, slip: Slip, first: int, offset: int, by_time: bool, times_differ: bool
) -> GpuqaError:
    """`first` is the first frame that was scored. If the `times_differ`, they show the right pairs."""
    mended = f"--offset {offset + (slip.shift or 0)} --shortest"
    before = f"the part before with --frames {slip.frame - first}"
    if times_differ and not by_time:
        remedy = "follow the timestamps with --pair time --shortest"
    elif slip.shift is None:
        remedy = "if it states no frame rate give its real one with --fps and --pair time"
    elif slip.frame - first <= max(-slip.shift, 0) + 1:  # A late video has nothing to match in those frames.
        remedy = f"give {mended}"
    else:
        remedy = f"score {before} and the rest with --start {slip.frame + max(slip.shift, 0)} {mended}"
    as_they_are = f"--offset {offset}" if by_time else "--pair index"
    return GpuqaError(
        f"{dist.path}: {describe_slip(slip)}; {remedy}, or score them as they are with {as_they_are}"
    )


def fields_refusal(ref: Video, dist: Video, woven: int) -> GpuqaError:
    state = f"is deinterlaced and {ref.path} is not" if woven == 0 else f"has combing that {ref.path} lacks"
    side = "ref" if woven == 0 else "dist"
    return GpuqaError(
        f"{dist.path}: {state}, so the scores would measure the deinterlacer; deinterlace both with "
        f"--filter-{side} bwdif=send_frame, or compare them as they are with --keep-fields"
    )


def alpha_refusal(ref: Video, dist: Video) -> GpuqaError:
    return GpuqaError(
        f"{dist.path}: has lost the transparency of {ref.path}, which no score would show; encode it with "
        "its alpha plane, or score the colours alone with --ignore-alpha"
    )
