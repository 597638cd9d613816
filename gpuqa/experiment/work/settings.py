"""How a point's stream comes about, and how it is scored."""

import pickle
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders import CommandDecoder, Encoder, EncodeSettings
from gpuqa.experiment.work.clips import KnownFile, WorkerError, describe
from gpuqa.metrics import METRICS, MetricSet
from gpuqa.video import VideoFormat


@dataclass(frozen=True)
class Setting:
    """An encoder with its options, at any rate; or one `stream` that was encoded elsewhere."""

    encoder: Encoder | None
    version: str = ""
    identity: dict[str, Any] = field(default_factory=dict)  # What else tells this encoder from others.
    options: dict[str, str] = field(default_factory=dict)
    passes: int = 1
    by_quality: bool = False
    time_limit_seconds: float | None = None
    decoder: CommandDecoder | None = None
    stream: KnownFile | None = None

    @cached_property
    def description(self) -> str:
        return describe(
            **self.identity,
            version=self.version,
            options=self.options,
            passes=self.passes,
            by_quality=self.by_quality,
            stream=self.stream and self.stream.sha256,
        )

    def at(self, rate: float) -> EncodeSettings:
        bitrate, quality = (None, rate) if self.by_quality else (rate, None)
        return EncodeSettings(bitrate, quality, self.options, self.passes, self.time_limit_seconds)


@dataclass(frozen=True)
class Scoring:
    columns: dict[str, list[str]]  # By metric.
    options: dict[str, dict[str, Any]]
    descriptions: list[str]
    worst_by: tuple[str, str]  # The column that picks the worst frame, and which way is better.
    gpuqa_version: str
    backend: str = "auto"
    pickled: dict[str, bytes] = field(default_factory=dict)  # For workers that lack a metric.

    def open(self, video_format: VideoFormat, device: torch.device) -> MetricSet:
        for name, metric in self.pickled.items():
            try:
                METRICS.get(name)
            except GpuqaError:
                METRICS.register(pickle.loads(metric))
        try:
            return MetricSet(
                self.columns,
                video_format,
                device=device,
                backend=self.backend,
                threads=1,
                options=self.options,
            )
        except GpuqaError as error:  # The plan has checked all that does not depend on the worker.
            raise WorkerError(str(error)) from error
