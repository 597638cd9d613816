"""What `gpuqa target` is asked."""

import re
from dataclasses import dataclass, field
from typing import Any

from gpuqa.core import GpuqaError
from gpuqa.encoders import ENCODERS, QualityScale, flatten_options, higher_is_finer, quality_scale
from gpuqa.targeting.goal import Goal
from gpuqa.targeting.samples import Sampling
from gpuqa.targeting.search import Search

_RATE_OPTIONS = ("b", "bitrate", "tbr", "crf", "cq", "qp")
_RANGE = re.compile(r"\s*(\d{1,4}(?:\.\d+)?)\s*[:-]\s*(\d{1,4}(?:\.\d+)?)\s*")


@dataclass(frozen=True)
class Request:
    """`reading` holds the input options that were given, such as `fps` and `crop`."""

    encoder: str
    search: Search
    options: dict[str, str] = field(default_factory=dict)
    metric_options: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)
    sampling: Sampling = field(default_factory=Sampling)
    verify: bool = False

    def __post_init__(self) -> None:
        for name in (name for name in flatten_options(self.options) if name in _RATE_OPTIONS):
            raise GpuqaError(f"the option {name!r} would override the setting being searched; leave it out")
        if higher_is_finer(self.encoder, self.options):
            remedy = "leave out the option rc" if "rc" in self.options else "use another encoder"
            raise GpuqaError(f"the search needs a setting that is coarser when higher, like a CRF; {remedy}")

    @property
    def goal(self) -> Goal:
        return self.search.goal


def make_search(goal: Goal, encoder: str, limits: str | None = None) -> Search:
    """`limits` is as "18:35". An encoder whose scale is unknown needs it, and is given whole numbers."""
    scale = quality_scale(ENCODERS.get(encoder))
    if limits is None:
        if scale is None:
            raise GpuqaError(
                f"the quality settings of {encoder} are unknown; give --range FINEST:COARSEST, or use "
                "libx264, libx265, libsvtav1 or libvpx-vp9"
            )
        return Search(goal, scale, scale.ends)
    if not (found := _RANGE.fullmatch(limits)) or (low := float(found[1])) >= (high := float(found[2])):
        raise GpuqaError(f"--range {limits} is not FINEST:COARSEST; write it as 18:35")
    search = Search(goal, scale or QualityScale({low: 10, high: 45}), (low, high))
    least, most = search.scale.ends
    if low < least or high > most or not len(search.settings()):
        raise GpuqaError(
            f"--range {limits} has settings that {encoder} lacks; keep within {least:g}:{most:g}"
        )
    return search
