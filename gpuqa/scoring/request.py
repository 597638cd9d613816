"""What `compare` was asked for, and the steps that one pass and each segment have in common."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gpuqa.core import Message, about
from gpuqa.devices import DeviceChoice
from gpuqa.metrics import Metric, MetricSet, Scores, find_metrics
from gpuqa.video import Pairing, PairingOptions, Source

if TYPE_CHECKING:
    from gpuqa.video import Nvdec


class Scored(NamedTuple):
    """What decoding and scoring found of one distorted video."""

    scores: Scores
    notes: list[Message]
    frame_types: str
    decoded_on: str


class Outcome(NamedTuple):
    videos: list[Scored]
    device: str
    backends: dict[str, str]
    segments: int = 0
    reused_segments: int = 0

    @classmethod
    def of(cls, pairs: Pairing, core: MetricSet) -> "Outcome":
        videos = []
        for index, video in enumerate(own.video for own in pairs.inputs):
            with about(video.path):
                scores = core.finish(index)
            videos.append(Scored(scores, core.scoring_notes(index), video.frame_types, video.decoded_on))
        return cls(videos, core.device, core.backends)


class Request(NamedTuple):
    """It can be pickled."""

    names: list[str]
    metric_options: Mapping[str, Mapping[str, Any]]
    pairing: PairingOptions
    planes: str
    backend: str
    batch_size: int | None
    threads: int | None
    nvdec: bool

    @property
    def metrics(self) -> list[Metric]:
        return find_metrics(self.names)

    def open(
        self, reference: Source, distorted: Sequence[Source] | None, devices: DeviceChoice, **known: Any
    ) -> Pairing:
        needy = [metric for metric in self.metrics if metric.needs_reference]
        return Pairing(
            reference, distorted, self.pairing if needy else self.pairing.as_they_are(), threads=self.threads,
            nvdec=_nvdec_on(devices) if self.nvdec else None,
            checks_alpha=any(metric.picture == "yuv" for metric in needy), **known,
        )  # fmt: skip

    def metric_set(self, pairs: Pairing, devices: DeviceChoice) -> MetricSet:
        core = MetricSet(
            self.names, device=devices, backend=self.backend, threads=self.threads,
            options=self.metric_options, planes=self.planes, batch_size=self.batch_size,
        )  # fmt: skip
        core.expect([video.match for video in pairs.inputs])
        return core


def _nvdec_on(devices: DeviceChoice) -> "Nvdec | None":
    """On the GPU that will score, or else on one that can only decode. None where `auto` found all unfit."""
    import torch

    from gpuqa.video import Nvdec

    if (name := devices.best(needs_triton=True)) == "cpu":
        name = devices.best()
    return None if name == "cpu" and devices.has_passed_over_a_gpu else Nvdec(torch.device(name))
