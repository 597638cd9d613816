"""The metrics of some points, checked against every format that they will meet."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuqa.core import GpuqaError, Message, __version__, file_digest
from gpuqa.jobs import name_on_worker, pickled_plugin
from gpuqa.metrics import METRICS, Column, Metric, plan_metrics
from gpuqa.operations import BACKENDS
from gpuqa.points.clips import Clip, canonical_text
from gpuqa.points.settings import other_version
from gpuqa.scoring import first_pipeline, metric_digest
from gpuqa.video import ColourSpace

MetricOptions = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Scoring:
    columns: dict[str, list[str]]  # By metric.
    options: dict[str, dict[str, Any]]
    descriptions: list[str]  # For each metric, all that determines its scores.
    worst_by: tuple[str, str]  # The column that picks the worst frame, and which way is better.
    versions: dict[str, int]
    gpuqa_version: str
    backend: str
    pickled: dict[str, bytes]  # For workers that lack a metric.
    notes: list[Message]

    def reads_colours_anew(self, clip: Clip) -> bool:
        """Whether a colour metric may score that clip otherwise than the first pipeline did."""
        is_alike = first_pipeline.reads_colours_alike(ColourSpace.of(clip.colour))
        return not is_alike and any(METRICS.get(name).picture != "yuv" for name in self.columns)

    def name_here(self, name: str) -> str:
        found = name_on_worker(METRICS, name, self.pickled[name])
        if (installed := METRICS.get(found).version) != self.versions[name]:
            raise other_version(name, installed, self.versions[name])
        return found


def plan_scoring(
    names: Sequence[str],
    given: MetricOptions,
    clips: Iterable[Clip],
    backend: str,
    locate: Callable[[str], Path],
) -> tuple[Scoring, list[Column]]:
    """`locate` finds a file that an option names."""
    if backend != "auto":
        BACKENDS.get(backend)
    options, digests = _located_options(names, given, locate)
    plans = [
        plan_metrics(names, setup, options)
        for setup in dict.fromkeys(clip.scoring_setup(backend) for clip in clips)
    ]
    found = {column for plan in plans for column in plan.columns}
    metrics = [METRICS.get(name) for name in names]
    columns = {
        metric.name: [column for column in metric.possible_columns() if column in found] for metric in metrics
    }
    column_names = {name: [column.name for column in own] for name, own in columns.items()}
    descriptions = [
        canonical_text(
            metric=metric.name,
            version=metric.version,
            columns=column_names[metric.name],
            options=_deciding(metric, options.get(metric.name, {})) | digests.get(metric.name, {}),
        )
        for metric in metrics
    ]
    first = columns[names[0]][0]
    scoring = Scoring(
        column_names,
        options,
        descriptions,
        (first.name, first.direction),
        {metric.name: metric.version for metric in metrics},
        __version__,
        backend,
        {metric.name: pickled_plugin(metric) for metric in metrics},
        [note for plan in plans for note in plan.notes],
    )
    return scoring, [column for own in columns.values() for column in own]


def _deciding(metric: Metric, given: dict[str, Any]) -> dict[str, Any]:
    """A plug-in's digest stands among them, so that a report keeps apart two runs whose plug-ins differ."""
    known = metric.options
    resolved = metric.resolve_options(given).items()
    digest = metric_digest(metric, given)
    deciding = {
        key: known[key].stored_as.get(value, value) if known[key].stored_as else value
        for key, value in resolved
        if not known[key].is_addition or value != known[key].default
    }
    return deciding | ({"plug-in digest": digest} if digest else {})


def _located_options(
    names: Sequence[str], given: MetricOptions, locate: Callable[[str], Path]
) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, str]]]:
    """The options, with full paths where they name files such as a VMAF model; and those files' digests."""
    options = {name: dict(own) for name, own in given.items()}
    digests: dict[str, dict[str, str]] = {name: {} for name in options}
    for name, own in options.items():
        if METRICS.get(name).name not in names:
            raise GpuqaError(
                f"has options for {name}, which is not among the metrics; add it, or remove them"
            )
        for key, value in own.items():
            if isinstance(value, str) and "." in value and (path := locate(value)).is_file():
                own[key], digests[name][key] = str(path), file_digest(path)
    return options, digests
