"""All built-in metrics, operations and columns. A command that only scores imports fewer."""

from collections.abc import Iterator

from gpuqa.metrics.builtin.differences import SCALED_DIFFERENCES
from gpuqa.metrics.catalog import METRICS, built_in_metrics
from gpuqa.metrics.interface import Column, Metric
from gpuqa.video import CONVERSIONS

BUILT_IN = tuple(built_in_metrics())
OPERATIONS = {operation.name: operation for metric in BUILT_IN for operation in metric.operations}
OPERATIONS |= {operation.name: operation for operation in (*CONVERSIONS, SCALED_DIFFERENCES)}


def all_columns() -> Iterator[tuple[Metric, Column]]:
    """The built-in ones first, so that a search among them loads no plug-in."""
    for metrics in (BUILT_IN, METRICS):
        yield from ((metric, column) for metric in metrics for column in metric.possible_columns())


def describe_column(name: str) -> Column | None:
    """The unit and direction of a column such as `psnr_y`; None if no metric gives it."""
    return next((column for _, column in all_columns() if column.name == name), None)
