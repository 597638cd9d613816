"""The progress of a long command."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpuqa.cli.console import print_notes

Progress = tuple[int, int, int, float | None]  # Done, of how many, failed, and the seconds left.

_SECONDS_BETWEEN_LOG_LINES = 30


def duration_text(seconds: float) -> str:
    from tqdm import tqdm

    return tqdm.format_interval(seconds)


@contextmanager
def progress_display(things: str) -> Iterator[Callable[[Progress], None]]:
    """A bar on a terminal; elsewhere, as in a batch job's log, a line now and then."""
    bars: list[Any] = []
    logged = time.monotonic()

    def show(progress: Progress) -> None:
        nonlocal logged
        if not sys.stderr.isatty() and time.monotonic() - logged < _SECONDS_BETWEEN_LOG_LINES:
            return
        done, total, failed, seconds_left = progress
        state = f"{done:,} of {total:,} {things}"
        state += f", {failed:,} failed" if failed else ""
        state += "" if seconds_left is None else f", about {duration_text(seconds_left)} left"
        if sys.stderr.isatty():
            if not bars:
                from tqdm import tqdm

                layout = "{percentage:3.0f}%|{bar}| {desc}"
                bars.append(tqdm(total=total, desc=state, bar_format=layout, leave=False, miniters=1))
            bars[0].set_description_str(state, refresh=False)
            bars[0].update(done - bars[0].n)
        else:
            logged = time.monotonic()
            print_notes([state], "progress")

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()
