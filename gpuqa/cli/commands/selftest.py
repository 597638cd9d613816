"""`gpuqa selftest`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from gpuqa.cli import options
from gpuqa.cli.console import print_notes, print_table

if TYPE_CHECKING:
    from gpuqa.metrics.runtime.selftest import Trial


def command(
    metrics: Annotated[str, Option("--metrics", "-m", metavar="A,B", help="Default: all.")] = "",
    device: Annotated[str | None, Option(metavar="NAME", help="Default: every device.")] = None,
    backend: Annotated[str | None, Option(metavar="NAME", help="Default: all that can run.")] = None,
    size: Annotated[str, Option(metavar="WxH", help="The size of the timed 8-bit plane.")] = "1920x1080",
    json_path: options.JsonPath = None,
) -> None:
    """Check every backend on this machine against the metrics' definitions, and time it."""
    from tqdm import tqdm

    from gpuqa.core.outputs import STANDARD_OUTPUT, check_outputs, write_json
    from gpuqa.core.version import __version__
    from gpuqa.metrics.runtime.selftest import describe_machine, local_devices, plan_trials
    from gpuqa.video import resolve_device
    from gpuqa.video.parsing import parse_size

    check_outputs([json_path])
    width, height = parse_size(size)
    devices = [resolve_device(device)] if device else local_devices()
    trials, notes = plan_trials(devices, backend, metrics.replace(",", " ").split())
    print_notes(notes)
    rows = [_run(trial, height, width) for trial in tqdm(trials, unit="kernel", leave=False, disable=None)]
    machine = describe_machine(devices)
    if json_path:
        head = {"format_version": 1, "gpuqa_version": __version__, "machine": machine}
        write_json(json_path, head | {"size": f"{width}x{height}", "kernels": rows})
    if str(json_path) != STANDARD_OUTPUT:
        print(", ".join(f"{name}: {value}" for name, value in machine.items()))
        _print_rows(rows, f"{width}x{height} planes/s")
    faulty = [row for row in rows if row["fault"]]
    print_notes(("{operation} on {backend}, {device}, {fault}".format(**row) for row in faulty), "failed")
    if faulty:
        raise typer.Exit(1)


def _run(trial: "Trial", height: int, width: int) -> dict[str, Any]:
    from gpuqa.metrics.runtime.selftest import check, planes_per_second

    fault = check(trial)
    return {
        "device": str(trial.device),
        "backend": trial.backend.name,
        "operation": trial.name,
        "fault": fault,
        "planes_per_second": None if fault else planes_per_second(trial, height, width),
    }


def _print_rows(rows: list[dict[str, Any]], rate_title: str) -> None:
    cells = [
        [
            *(row["device"], row["backend"], row["operation"]),
            "FAILED" if row["fault"] else "ok",
            f"{row['planes_per_second']:,.1f}" if row["planes_per_second"] else "",
        ]
        for row in rows
    ]
    print_table(["device", "backend", "operation", "check", rate_title], cells, text_columns=4)
