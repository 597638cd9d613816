"""What to tell the user of a pair whose pictures do not belong together."""

from gpuqa.core import GpuqaError, Message
from gpuqa.video.pairing.slips import Slip
from gpuqa.video.reading.source import Video


def _slip_message(dist: Video, slip: Slip, outcome: str, **arguments: int) -> Message:
    matches = "ever further frames" if slip.shift is None else "reference frame n{shift:+}"
    template = (
        f"the two videos fall out of step at frame {{frame}}: from there its frame n matches {matches}; "
    )
    return Message(
        "out_of_step", dist.path, template + outcome, frame=slip.frame, shift=slip.shift, **arguments
    )


def slip_note(dist: Video, slip: Slip) -> Message:
    return _slip_message(dist, slip, "they are scored as they are")


def slip_refusal(
    dist: Video, slip: Slip, first: int, offset: int, by_time: bool, times_differ: bool
) -> GpuqaError:
    """`first` is the first frame that was scored. If the `times_differ`, they show the right pairs."""
    shift, mended = slip.shift or 0, "--offset {new_offset} --shortest"
    if times_differ and not by_time:
        remedy = "follow the timestamps with --pair time --shortest"
    elif slip.shift is None:
        remedy = "if it states no frame rate give its real one with --fps and --pair time"
    elif slip.frame - first <= max(-shift, 0) + 1:  # A late video has nothing to match in those frames.
        remedy = f"give {mended}"
    else:
        remedy = "score the part before with --frames {frames} and the rest with --start {start} " + mended
    remedy += ", or score them as they are with " + ("--offset {offset}" if by_time else "--pair index")
    parts = {"frames": slip.frame - first, "start": slip.frame + max(shift, 0)}
    return GpuqaError(_slip_message(dist, slip, remedy, offset=offset, new_offset=offset + shift, **parts))


def fields_refusal(ref: Video, dist: Video, woven: int) -> GpuqaError:
    state = "is deinterlaced and {reference} is not" if woven == 0 else "has combing that {reference} lacks"
    template = (
        f"{state}, so the scores would measure the deinterlacer; deinterlace both with "
        f"--filter-{'dist' if woven else 'ref'} bwdif=send_frame, or compare them as they are with "
        "--keep-fields"
    )
    return dist.refusal("deinterlaced", template, reference=ref.path)


def alpha_refusal(ref: Video, dist: Video) -> GpuqaError:
    return dist.refusal(
        "alpha_lost",
        "has lost the transparency of {reference}, which no score would show; encode it with its alpha "
        "plane, or score the colours alone with --ignore-alpha",
        reference=ref.path,
    )
