"""Options that several commands share."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import click

from gpuqa.core import GpuqaError
from gpuqa.video import PAIRING_FIELDS, PairingOptions

Decorator = Callable[[Callable[..., None]], Callable[..., None]]

# gpuqa checks each file when it opens it, with a message of its own.
PATH = click.Path(readable=False, path_type=Path)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one, listed in this order."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def metrics(default: str, meaning: str = "Metrics; `gpuqa list` shows them.") -> Decorator:
    return click.option("--metrics", "-m", default=default, metavar="A,B", help=meaning)


def out_folder(meaning: str, required: bool = True) -> Decorator:
    return click.option("--out", type=PATH, required=required, metavar="DIR", help=meaning)


device = click.option("--device", default="auto", metavar="NAME", help="auto, cpu, cuda, cuda:N or mps.")
backend = click.option(
    "--backend", default="auto", metavar="NAME", help="auto, torch, triton, numba, libvmaf or a plug-in."
)
batch_size = click.option(
    "--batch-size", type=int, metavar="N", help="Frames in a batch. Default: by size and device."
)
threads = click.option(
    "--threads", type=int, metavar="N", help="Threads to work with. Default: one for each core."
)
jobs = click.option("--jobs", type=int, metavar="N", help="Local workers. Default: one for each core.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler's address or file.")
seed = click.option("--seed", default=0, metavar="S", help="The same seed gives the same result.")
metric_option = click.option(
    "--metric-option", multiple=True, metavar="METRIC.KEY=V", help="A metric's option. May be repeated."
)
min_overlap = click.option(
    "--min-overlap",
    default=0.1,
    metavar="SHARE",
    help="Give no number for curves that share less of their quality range.",
)

# `main.py` acts on this one, around the whole command.
overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace files that gpuqa did not write, and videos."
)
json = click.option("--json", type=PATH, metavar="FILE", help="Write the results as JSON.")
report = click.option("--report", type=PATH, metavar="FILE", help="Write an HTML report.")
charts = together(
    click.option("--charts", type=PATH, metavar="DIR", help="Save each chart as a file."),
    click.option(
        "--chart-format", default="svg", metavar="F", help="The format of --charts: svg, png or pdf."
    ),
)


def _pairing_flag(name: str) -> Decorator:
    option = PAIRING_FIELDS[name]
    kind = int if option.type in (int, int | None) else str
    settings: dict[str, Any] = {"is_flag": True} if option.type is bool else {"type": kind}
    return click.option(f"--{name.replace('_', '-')}", default=option.default, **settings, **option.metadata)


def pairing(*names: str) -> Decorator:
    """The flags for those fields of `PairingOptions`, or for all of them."""
    return together(*map(_pairing_flag, names or PAIRING_FIELDS))


raw_video = pairing("size", "pix_fmt", "fps")


def pairing_options(given: Mapping[str, Any]) -> PairingOptions:
    """From a command's parsed arguments, which may hold others too."""
    chosen = {name: value for name, value in given.items() if name in PAIRING_FIELDS}
    if re.fullmatch(r"[+-]?[0-9]{1,18}", str(chosen.get("offset"))):
        chosen["offset"] = int(chosen["offset"])
    return PairingOptions(**chosen)


def metric_options(settings: Iterable[str]) -> dict[str, dict[str, str]]:
    """Options by metric, from texts such as `vmaf.model=neg`."""
    by_metric: dict[str, dict[str, str]] = {}
    for setting in settings:
        match = re.fullmatch(r"([^.=]+)\.([^=]+)=(.*)", setting, re.DOTALL)
        if not match:
            raise GpuqaError(f"metric option {setting!r} is not METRIC.KEY=VALUE; write it as vmaf.model=neg")
        by_metric.setdefault(match[1], {})[match[2]] = match[3]
    return by_metric
