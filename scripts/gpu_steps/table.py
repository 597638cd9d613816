"""The rows as a short text."""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence

from .step import FAILED, OK, SKIPPED, Row

_CHECKS = "kernels", "modifications", "compare", "batch"
_WIDTH, _MOST_DETAIL = 110, 240


def format_table(rows: Sequence[Row]) -> str:
    def passed(section: str) -> list[Row]:
        return [row for row in rows if row["section"] == section and row["status"] == OK]

    total = Counter(row["status"] for row in rows)
    parts = [
        [line for row in passed("machine") for line in _machine(row)],
        _checks(rows),
        _kernel_speeds(passed("kernel speed")),
        _command_speeds(passed("command speed")),
        _causes(rows, SKIPPED, "Skipped"),
        _causes(rows, FAILED, "FAILED"),
        [f"{total[OK]} ok, {total[FAILED]} failed, {total[SKIPPED]} skipped."],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _aligned(header: Sequence[str], cells: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    return [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in ([header, *cells] if cells else [])
    ]


def _machine(row: Row) -> list[str]:
    facts, device = row["facts"], row["device"]
    names = "gpuqa", "driver", "cuda", "rocm", "python", "torch", "triton", "numba", "av"
    card = "A rehearsal on the CPU: no figure is a GPU's" if device == "cpu" else f"{device}: {facts[device]}"
    versions = ", ".join(f"{name} {facts[name]}" for name in names if name in facts)
    return [card, f"{facts['cores']} cores of {facts['cpu']}", versions]


def _checks(rows: Sequence[Row]) -> list[str]:
    counts, statuses = Counter((row["section"], row["status"]) for row in rows), (OK, FAILED, SKIPPED)
    cells = [[section, *(str(counts[section, status]) for status in statuses)] for section in _CHECKS]
    return _aligned(["Checks", *statuses], cells)


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.{int(value < 100)}f}"


def _spread(row: Row) -> str:
    runs = row.get("runs", [])
    return f"{1 - min(runs) / max(runs):.0%}" if len(runs) > 1 else ""


def _kernel_speeds(rows: Sequence[Row]) -> list[str]:
    cells = [
        [
            *(row["name"], _number(row.get("frames_per_second")), _number(row["gigabytes_per_second"])),
            *(f"{row['share_of_copy']:.1%}" if "share_of_copy" in row else "", _spread(row)),
        ]
        for row in rows
    ]
    return _aligned(["Kernel", "frames/s", "GB/s", "of copy", "spread"], cells)


def _command_speeds(rows: Sequence[Row]) -> list[str]:
    by_way = {(row["job"], row["way"]): row for row in rows}
    jobs, cells = list(dict.fromkeys(row["job"] for row in rows)), []
    for row in sorted(rows, key=lambda row: jobs.index(row["job"])):
        start = by_way.get(("start-up", "cpu" if row["way"] == "cpu" else "device"))
        cpu, rate = by_way.get((row["job"], "cpu")), row["frames_per_second"]
        # The difference of two times says little unless it is well above their noise.
        is_long = start and row["seconds"] > 1.25 * start["seconds"]
        steady = row["frames"] / (row["seconds"] - start["seconds"]) if start and is_long else None
        gain = f"{rate / cpu['frames_per_second']:.2f}x" if cpu and cpu is not row else ""
        rates = ["", "", ""] if row is start else [_number(rate), gain, _number(steady)]
        cells.append([row["name"], f"{row['frames']:,}", f"{row['seconds']:.1f}", _spread(row), *rates])
    header = ["frames", "seconds", "spread", "frames/s", "vs CPU", "less start-up"]
    return _aligned([f"compare -m {rows[0]['metrics']}", *header], cells) if rows else []


def _causes(rows: Sequence[Row], status: str, label: str) -> list[str]:
    """Each cause once, with all that it affected."""
    names: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row in (each for each in rows if each["status"] == status):
        names[row["detail"][:_MOST_DETAIL]][row["section"]].append(row["name"])
    lines = []
    for detail, sections in names.items():
        listed = (f"{section} ({'; '.join(dict.fromkeys(each))})" for section, each in sections.items())
        lines += [f"{label}: {detail}"]
        lines += textwrap.wrap(", ".join(listed), _WIDTH, initial_indent="  ", subsequent_indent="  ")
    return lines
