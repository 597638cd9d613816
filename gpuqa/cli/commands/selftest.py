"""`gpuqa selftest`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gpuqa.cli import options
from gpuqa.cli.console import print_line, print_notes, print_table
from gpuqa.core import GpuqaError, is_standard_output, json_kind

if TYPE_CHECKING:
    import torch

    from gpuqa.metrics import KernelCheck

Row = dict[str, Any]
_JSON = json_kind("selftest", "machine")


@options.metrics("", "Metrics to check. Default: all.")
@click.option("--device", metavar="NAME", help="The device to check. Default: all.")
@click.option("--backend", metavar="NAME", help="The backend to check. Default: all that can run.")
@click.option("--size", default="1920x1080", metavar="WxH", help="The size of the timed 8-bit frames.")
@options.together(options.json, options.overwrite)
def command(metrics: str, device: str | None, backend: str | None, size: str, json: Path | None) -> None:
    """Check every backend on this machine against the metrics' definitions, and time it."""
    from tqdm import tqdm

    from gpuqa.core import __version__, check_outputs, write_json
    from gpuqa.devices import describe_machine, resolve_device
    from gpuqa.metrics import local_devices, plan_checks
    from gpuqa.video import parse_size

    check_outputs([(json, _JSON)])
    (width, height), names = parse_size(size), metrics.replace(",", " ").split()
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as warned:
        devices = [resolve_device(device)] if device else local_devices()
        trials, notes = plan_checks(devices, backend, names)
        rows = [
            _run(trial, height, width) for trial in tqdm(trials, unit="kernel", leave=False, disable=None)
        ]
        is_whole = backend in (None, "auto")
        uploads, whole = _whole_way(devices, names, height, width, notes) if is_whole else ([], [])
    notes = list(dict.fromkeys([*(str(warning.message) for warning in warned or ()), *notes]))
    machine = describe_machine(devices)
    print_notes([*notes, *(note for row in whole for note in row["notes"])])
    if json:
        head = {"format_version": 1, "gpuqa_version": __version__, "machine": machine, "notes": notes}
        found = {"size": f"{width}x{height}", "kernels": rows, "uploads": uploads, "end_to_end": whole}
        write_json(json, head | found, _JSON)
    if not is_standard_output(json):
        print_line(", ".join(f"{name}: {value}" for name, value in machine.items()))
        _print_tables(rows, uploads, whole, f"{width}x{height}")
    faults = [
        *("{operation} on {backend}, {device}, {fault}".format(**row) for row in rows if row["fault"]),
        *("uploading to {device}: {fault}".format(**row) for row in uploads if row["fault"]),
        *(f"compare of {_input(row)} on {row['device']}: {row['fault']}" for row in whole if row["fault"]),
    ]
    print_notes(faults, "failed")
    if faults:
        raise SystemExit(1)


def _run(trial: "KernelCheck", height: int, width: int) -> Row:
    from gpuqa.metrics import kernel_cases, kernel_fault, planes_per_second
    from gpuqa.operations import one_line

    try:
        fault = kernel_fault(trial)
        rate = None if fault else planes_per_second(trial, height, width)
    except (GpuqaError, RuntimeError) as error:  # The other rows are still worth having.
        fault, rate = one_line(error), None
    return {
        "device": str(trial.device),
        "backend": trial.backend.name,
        "operation": trial.name,
        "cases": sum(len(kernel_cases(trial, options)) for options in trial.option_sets()),
        "fault": fault,
        "planes_per_second": rate,
    }


def _whole_way(
    devices: "list[torch.device]", names: list[str], height: int, width: int, notes: list[str]
) -> tuple[list[Row], list[Row]]:
    from gpuqa.scoring import DEFAULT_METRICS, end_to_end_rows, upload_row
    from gpuqa.video import VideoFormat

    gpus = [device for device in devices if device.type == "cuda"]
    video = VideoFormat(width + width % 2, height + height % 2)
    uploads = [upload_row(gpu, video) for gpu in gpus]
    try:
        return uploads, list(end_to_end_rows(gpus, video, names or DEFAULT_METRICS))
    except GpuqaError as error:  # Such as a size that is too small for a metric.
        notes.append(f"compare is not timed: {error}")
        return uploads, []


def _input(row: Row) -> str:
    return row["input"] + " with --nvdec" * row["nvdec"]


def _print_tables(kernels: list[Row], uploads: list[Row], whole: list[Row], size: str) -> None:
    def verdict(row: Row, rate: str, unchecked: str | None = None) -> list[str]:
        return ["FAILED" if row["fault"] else unchecked or "ok", f"{row[rate]:,.1f}" if row[rate] else ""]

    cells = [
        [
            *(row["device"], row["backend"], row["operation"]),
            *verdict(row, "planes_per_second", None if row["cases"] else "definition"),
        ]
        for row in kernels
    ]
    if kernels:
        print_table(["device", "backend", "operation", "check", f"{size} planes/s"], cells, text_columns=4)
    for row in uploads:
        print_line(f"\nuploads to {row['device']}: {row['gigabytes_per_second'] or 0:.1f} GB/s")
    if whole:
        print_line(f"\ncompare -m {','.join(whole[0]['metrics'])}")
        cells = [
            [
                row["device"],
                _input(row),
                *verdict(row, "frames_per_second", "reference" * (row["device"] == "cpu")),
            ]
            for row in whole
        ]
        print_table(["device", "input", "check", f"{size} frames/s"], cells, text_columns=3)
