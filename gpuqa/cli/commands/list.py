"""`gpuqa list`."""

import textwrap
from typing import TYPE_CHECKING, Any

from gpuqa.cli.console import print_notes, print_table, printable

if TYPE_CHECKING:
    from gpuqa.core.registry import Registry


def command() -> None:
    """Show the metrics, backends, modifications, encoders and RD models, plug-ins included."""
    from gpuqa.encoders import ENCODERS
    from gpuqa.metrics import BACKENDS, METRICS
    from gpuqa.modify import MODIFICATIONS
    from gpuqa.rdmodels import MODELS, UPDATERS

    _print_metrics(METRICS)
    _print_backends(BACKENDS)
    others: list[Registry[Any]] = [MODIFICATIONS, MODELS, UPDATERS]
    for registry in others:
        print_table([registry.kind, ""], ([item.name, item.description] for item in registry), text_columns=2)
        print()
    print("encoders")
    print(textwrap.fill(printable(", ".join(sorted(encoder.name for encoder in ENCODERS))), 100))
    every: list[Registry[Any]] = [METRICS, BACKENDS, ENCODERS, *others]
    for registry in every:
        print_notes(
            (f"{registry.kind} {name}: {cause}" for name, cause in registry.failures().items()), "warning"
        )


def _print_metrics(metrics: "Registry[Any]") -> None:
    rows = []
    for metric in metrics:
        rows.append([metric.name, metric.columns[0].direction, metric.description])
        rows.append(["", "", f"columns: {', '.join(column.name for column in metric.possible_columns())}"])
        rows += [["", "", f"option {name}: {option.description}"] for name, option in metric.options.items()]
    print_table(["metric", "better", ""], rows, text_columns=3)
    print()


def _print_backends(backends: "Registry[Any]") -> None:
    from gpuqa.metrics.runtime.choice import why_unavailable
    from gpuqa.video import resolve_device

    device = resolve_device("auto")
    rows = []
    for backend in backends:
        reason = why_unavailable(backend, device)
        rows.append([backend.name, "no" if reason else "yes", backend.description])
        rows += [["", "", reason]] if reason else []
    print_table(["backend", f"on {device}", ""], rows, text_columns=3)
    print()
