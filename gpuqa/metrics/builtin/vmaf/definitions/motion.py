"""How much the smoothed reference changes from one frame to another."""

from gpuqa_kernels.frames import Frames
from gpuqa_kernels.vmaf.vif import MOTION_WEIGHTS, STEPS
from torch import Tensor

from gpuqa.metrics.builtin.vmaf.definitions.filters import ACROSS, DOWN, filtered, levels, rounded


def measure(frames: Frames) -> Tensor:
    """The mean absolute difference `[N]` from the frame `gap` before."""
    before = frames.earlier[frames.options["gap"] - 1]
    change = levels(before.ref[0], frames.peak) - levels(frames.ref[0], frames.peak)
    for axis in (DOWN, ACROSS):
        change = rounded(filtered(change, MOTION_WEIGHTS, axis), STEPS)
    return change.abs().mean((-2, -1))
