"""What a worker does for a batch."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from gpuqa.core import GpuqaError, WorkerError
from gpuqa.jobs import Worker, name_on_worker
from gpuqa.metrics import METRICS
from gpuqa.operations import candidate_backends
from gpuqa.scoring import Comparison, compare
from gpuqa.video import expand_pattern, is_pipe


class CompareTask(NamedTuple):
    """Gives a `Comparison` for each distorted file, from one decode of the reference."""

    reference: str
    distorted: list[str]
    metrics: Mapping[str, bytes]  # Each pickled, for workers that lack one that a call registered.
    options: Mapping[str, Any]  # The keywords of `compare`.

    def run(self, worker: Worker) -> list[Comparison]:
        try:
            candidate_backends(self.options["backend"], worker.device)
        except GpuqaError as error:
            raise WorkerError(str(error)) from error
        for path in filter(is_pipe, (self.reference, *self.distorted)):
            raise GpuqaError(f"{path}: is a pipe, which a batch cannot read; save it to a file")
        for path in (
            video for video in (self.reference, *self.distorted) if expand_pattern(video) != [video]
        ):
            raise GpuqaError(f"{path}: is a pattern of videos; give each video a row of its own")
        names = {name: name_on_worker(METRICS, name, sent) for name, sent in self.metrics.items()}
        device = worker.device_choice()
        is_left_to_cpu = device.is_optional and device.name == "cpu"
        options = {**self.options, "nvdec": self.options["nvdec"] and not is_left_to_cpu}
        options["metric_options"] = {
            names.get(name, name): own for name, own in options["metric_options"].items()
        }
        needs_reference = any(METRICS.get(name).needs_reference for name in names.values())
        distorted = self.distorted if needs_reference or self.distorted != [self.reference] else None
        found = compare(self.reference, distorted, names.values(), device=device, jobs=1, **options)
        return [replace(found, results=[result]) for result in found.results]
