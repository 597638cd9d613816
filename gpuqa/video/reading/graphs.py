"""Chains of FFmpeg's filters."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import av
import av.filter


@contextmanager
def filter_graph(
    frame: av.VideoFrame, *filters: tuple[str, str], threads: int | None = 1, **stream: Any
) -> Iterator[av.filter.Graph]:
    """A chain of (name, options) for frames like this one."""
    graph, tick = av.filter.Graph(), frame.time_base
    graph.threads = threads or 0
    stream |= {"width": frame.width, "height": frame.height, "pix_fmt": frame.format.name}
    stream |= {
        "time_base": f"{tick.numerator}/{tick.denominator}" if tick and tick > 0 else 1,
        "colorspace": int(frame.colorspace),
        "range": int(frame.color_range),
    }
    try:
        source = graph.add("buffer", None, **{name: str(value) for name, value in stream.items()})
        nodes = [source]
        for name, given in (*filters, ("buffersink", "")):
            nodes.append(graph.add(name, given or None))
        graph.link_nodes(*nodes)
        graph.configure()
        yield graph
    finally:
        # A graph has no close, and is in a cycle with its filters, which would keep its threads and frames.
        for table in gc.get_referents(graph):
            if isinstance(table, dict | list):
                table.clear()


def pulled(graph: av.filter.Graph) -> Iterator[av.VideoFrame]:
    with suppress(av.BlockingIOError):
        while True:
            yield graph.vpull()
