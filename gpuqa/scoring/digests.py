"""Telling when a plug-in metric has changed, so that stored scores do not outlive it."""

from gpuqa.jobs import plugin_digest
from gpuqa.metrics import BUILT_IN, Metric
from gpuqa.operations import Options


def metric_digest(metric: Metric, options: Options) -> str:
    """Empty for a built-in metric, whose `version` says when it changed."""
    if any(metric is built_in for built_in in BUILT_IN):
        return ""
    return plugin_digest(metric, metric.files(metric.resolve_options(options)) if metric.files else ())
