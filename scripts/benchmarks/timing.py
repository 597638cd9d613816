"""Timing jobs in turns, and printing the results as Markdown."""

import operator
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

Jobs = Mapping[str, Callable[[], float]]


def _in_turns(jobs: Jobs, rounds: int) -> dict[str, list[float]]:
    """So that a change in the machine's load falls on all alike."""
    times = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: [turn[name] for turn in times] for name in jobs}


def median_seconds(jobs: Jobs, rounds: int) -> dict[str, float]:
    return {name: statistics.median(times) for name, times in _in_turns(jobs, rounds).items()}


def mean_seconds(jobs: Jobs, rounds: int) -> dict[str, float]:
    """For close races. Where a machine flips between two speeds, two medians can fall on different ones."""
    return {name: statistics.mean(times) for name, times in _in_turns(jobs, rounds).items()}


def race(own: Callable[[], float], peer: Callable[[], float], rounds: int) -> list[str]:
    """Cells of a table: each one's median time, and the median and the range of the turns' speed-ups."""
    times = _in_turns({"own": own, "peer": peer}, rounds)
    ratios = [*map(operator.truediv, times["peer"], times["own"])]
    medians = (f"{statistics.median(seconds):.1f} s" for seconds in times.values())
    return [*medians, f"{statistics.median(ratios):.2f}x", f"{min(ratios):.2f} to {max(ratios):.2f}"]


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)
