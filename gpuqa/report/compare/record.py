"""What a reader needs to repeat a comparison."""

import platform
import shlex
from collections.abc import Iterable
from dataclasses import fields, replace
from importlib.metadata import version

from gpuqa.core import __version__, core_count, processor_name
from gpuqa.devices import device_model
from gpuqa.metrics import METRICS, Column
from gpuqa.report.blocks import Code, Facts, Section, Table
from gpuqa.report.compare.view import ComparisonView
from gpuqa.scoring import Comparison
from gpuqa.video import rate_text


def record_section(view: ComparisonView) -> Section:
    comparison = view.comparison
    inputs = [
        [
            comparison.reference_path,
            "reference",
            str(comparison.reference_format),
            rate_text(comparison.reference_fps),
            "",
        ]
    ]
    inputs = inputs[comparison.is_one_video :] + [
        [result.path, result.codec, str(result.format), rate_text(result.fps), str(result.offset)]
        for result in comparison.results
    ]
    facts = {
        "Device": _device_name(comparison.device),
        "Backends": ", ".join(f"{metric}: {backend}" for metric, backend in comparison.backends.items()),
        **{
            f"{metric} settings": ", ".join(f"{name} = {value}" for name, value in settings.items())
            for metric, settings in comparison.settings.items()
            if settings
        },
        "Machine": f"{processor_name()}, {core_count()} cores, {platform.system()}",
        "Versions": ", ".join(
            [f"gpuqa {__version__}", *(f"{name} {version(name)}" for name in ("torch", "av", "numba"))]
        ),
    }
    table = Table(["Input", "Codec", "Format", "Frames/s", "Offset"], inputs, text_columns=3)
    alone = [replace(comparison, reference_path=result.path) for result in comparison.results]
    lines = (
        shlex.join(repeat_command(found)) for found in (alone if comparison.is_one_video else [comparison])
    )
    return Section("How to reproduce this", [Code("\n".join(lines)), table, Facts(facts)])


def repeat_command(comparison: Comparison) -> list[str]:
    """The arguments of a `gpuqa compare` that gives the same scores."""
    words = ["gpuqa", "compare", comparison.reference_path]
    words += [] if comparison.is_one_video else [result.path for result in comparison.results]
    words += ["-m", ",".join(comparison.backends)]
    metrics = [METRICS.get(name) for name in comparison.backends]
    for metric in metrics:
        for name, value in comparison.settings.get(metric.name, {}).items():
            if name in metric.options and value != metric.options[name].default:
                words += ["--metric-option", f"{metric.name}.{name}={value}"]
    possible = [column for metric in metrics for column in metric.possible_columns()]
    if _has_chroma(possible) and not _has_chroma(comparison.columns):
        words += ["--planes", "y"]
    for option in fields(comparison.pairing):
        value, flag = getattr(comparison.pairing, option.name), f"--{option.name.replace('_', '-')}"
        if value != option.default:
            text = "x".join(map(str, value)) if isinstance(value, tuple) else str(value)
            words += [flag] if value is True else [flag, text]
    return words


def _has_chroma(columns: Iterable[Column]) -> bool:
    return any(column.name.endswith("_u") for column in columns)


def _device_name(device: str) -> str:
    return f"{device} ({device_model(device)})" if device.startswith("cuda") else device
