"""Timing jobs in turns, and printing the results as Markdown."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence


def median_seconds(jobs: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The jobs take turns, so that a change in the machine's load falls on all alike."""
    times = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: statistics.median(one[name] for one in times) for name in jobs}


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)
