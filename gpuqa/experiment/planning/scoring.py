"""The metrics of an experiment, checked against every format that they will meet."""

from collections.abc import Iterable
from typing import Any

from gpuqa.analysis.restated import SSIM_METRICS
from gpuqa.core.errors import GpuqaError
from gpuqa.core.plugin_digest import plugin_digest
from gpuqa.core.programs import file_digest
from gpuqa.core.version import __version__
from gpuqa.core.workers.interface import pickled_if_possible
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.config.schema import Config
from gpuqa.experiment.work.clips import Clip, describe
from gpuqa.experiment.work.settings import Scoring
from gpuqa.metrics import BACKENDS, METRICS, Column, Metric
from gpuqa.metrics.catalog import BUILT_IN
from gpuqa.metrics.runtime.plan import plan_metrics


def plan_scoring(
    experiment: Experiment, clips: Iterable[Clip], backend: str, notes: list[str]
) -> tuple[Scoring, list[Column]]:
    names = experiment.config.metrics
    if backend != "auto":
        BACKENDS.get(backend)
    _check_restatements(experiment.config)
    options, digests = _located_options(experiment)
    found: set[Column] = set()
    for setup in dict.fromkeys(clip.scoring_setup(backend) for clip in clips):
        plan = plan_metrics(names, setup, options)
        found.update(plan.columns)
        notes += plan.notes
    metrics = [METRICS.get(name) for name in names]
    columns = {each.name: [one for one in each.possible_columns() if one in found] for each in metrics}
    column_names = {name: [column.name for column in each] for name, each in columns.items()}
    descriptions = [
        describe(
            metric=each.name,
            version=each.version,
            columns=column_names[each.name],
            options=_deciding(each, options.get(each.name, {})) | digests.get(each.name, {}) | _code(each),
        )
        for each in metrics
    ]
    first = columns[names[0]][0]
    worst_by = first.name, first.direction
    scoring = Scoring(
        column_names,
        options,
        descriptions,
        worst_by,
        {each.name: each.version for each in metrics},
        __version__,
        backend,
        {each.name: sent for each in metrics if (sent := pickled_if_possible(each))},
    )
    return scoring, [column for each in columns.values() for column in each]


def _check_restatements(config: Config) -> None:
    for key, needed in (("ssim_db", SSIM_METRICS), ("global_psnr", ("psnr",))):
        if getattr(config, key) and set(needed).isdisjoint(config.metrics):
            raise GpuqaError(f"`{key}` has no effect without {needed[0]} among the `metrics`; add it")


def _code(metric: Metric) -> dict[str, str]:
    """It stands among the options, so that a report keeps apart two runs whose plug-ins differ."""
    return {} if any(metric is each for each in BUILT_IN) else {"plug-in digest": plugin_digest(metric)}


def _deciding(metric: Metric, given: dict[str, Any]) -> dict[str, Any]:
    known, resolved = metric.options, metric.resolve_options(given).items()
    return {
        key: value for key, value in resolved if not known[key].is_addition or value != known[key].default
    }


def _located_options(experiment: Experiment) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, str]]]:
    """The options, with full paths where they name files such as a VMAF model; and those files' digests."""
    options = {name: dict(given) for name, given in experiment.config.metric_options.items()}
    digests: dict[str, dict[str, str]] = {name: {} for name in options}
    for name, given in options.items():
        if METRICS.get(name).name not in experiment.config.metrics:
            raise GpuqaError(
                f"has options for {name}, which is not among the `metrics`; add it, or remove them"
            )
        for key, value in given.items():
            if isinstance(value, str) and "." in value and (path := experiment.locate(value)).is_file():
                given[key], digests[name][key] = str(path), file_digest(path)
    return options, digests
