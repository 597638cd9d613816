"""`gpuqa list`."""

import textwrap
from typing import TYPE_CHECKING, Any

from gpuqa.cli.console import print_line, print_notes, print_table

if TYPE_CHECKING:
    from gpuqa.core import Registry

_COMMON_ENCODERS = {
    "libx264": "H.264",
    "libx265": "HEVC",
    "libsvtav1": "AV1",
    "libaom-av1": "AV1",
    "librav1e": "AV1",
    "libvpx-vp9": "VP9",
    "libvvenc": "VVC",
    "libopenh264": "H.264",
    "libvpx": "VP8",
    "mpeg4": "MPEG-4 Part 2",
    "mpeg2video": "MPEG-2",
}
_HARDWARE_SUFFIXES = "_nvenc", "_qsv", "_amf", "_vaapi", "_videotoolbox", "_mf", "_v4l2m2m", "_vulkan"


def command() -> None:
    """Show the metrics, backends, encoders, modifications and RD models, plug-ins included."""
    from gpuqa.encoders import ENCODERS
    from gpuqa.metrics import METRICS
    from gpuqa.modify import MODIFICATIONS
    from gpuqa.operations import BACKENDS
    from gpuqa.rdmodels import MODELS, UPDATERS

    _print_metrics(METRICS)
    _print_backends(BACKENDS)
    _print_encoders(ENCODERS)
    others: list[Registry[Any]] = [MODIFICATIONS, MODELS, UPDATERS]
    for registry in others:
        print_line()
        print_table([registry.kind, ""], ([item.name, item.description] for item in registry), text_columns=2)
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
    print_line()


def _print_backends(backends: "Registry[Any]") -> None:
    from gpuqa.devices import resolve_device
    from gpuqa.operations import why_unavailable

    device = resolve_device("auto")
    rows = []
    for backend in backends:
        reason = why_unavailable(backend, device)
        rows.append([backend.name, "no" if reason else "yes", backend.description])
        rows += [["", "", reason]] if reason else []
    print_table(["backend", f"on {device}", ""], rows, text_columns=3)
    print_line()


def _print_encoders(encoders: "Registry[Any]") -> None:
    from gpuqa.encoders import PyAvEncoder

    built_in = {encoder.name for encoder in encoders if isinstance(encoder, PyAvEncoder)}
    common = [[name, codec] for name, codec in _COMMON_ENCODERS.items() if name in built_in]
    plug_ins = [[encoder.name, encoder.description] for encoder in encoders if encoder.name not in built_in]
    print_table(["encoder", ""], [*common, *plug_ins], text_columns=2)
    hardware = {name for name in built_in if name.endswith(_HARDWARE_SUFFIXES)}
    groups = {
        "hardware encoders, which need their device": hardware,
        "other encoders": built_in - hardware - set(_COMMON_ENCODERS),
    }
    for title, names in groups.items():
        if names:
            print_line(f"\n{title}\n{textwrap.fill(', '.join(sorted(names)), 100)}")
