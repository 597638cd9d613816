"""VMAF, through FFmpeg's libvmaf filter, on the frames that the other metrics see."""

import csv
import gc
import json
import re
import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import av.filter
import numpy as np

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.builtin.vmaf.model_files import ModelFile
from gpuqa.video import FrameBatch, Picture, VideoFormat, to_av_frame

_FILTER_DEPTHS = (8, 10, 12, 16)
_TIME_BASE = Fraction(1, 25)  # Any will do: the filter only matches equal times.


class VmafStream:
    backend = "libvmaf"

    def __init__(self, video_format: VideoFormat, model: ModelFile, columns: list[str], threads: int) -> None:
        """`columns` are the metric's name, then that name joined to each feature that is wanted."""
        self._columns, self._model, name = columns, model, columns[0]
        if "libvmaf" not in av.filter.filters_available:
            raise GpuqaError(
                f"{name}: this build of PyAV has no libvmaf; install its wheel with "
                "`pip install --force-reinstall --only-binary av av`, or build it against an FFmpeg "
                "configured with --enable-libvmaf"
            )
        self._format = _filter_format(video_format)
        self._frames = 0
        self.notes = []
        if self._format.chroma != video_format.chroma:
            self.notes.append(
                Message(
                    "luma_only",
                    None,
                    "{metric}: libvmaf does not take {pix_fmt}, so it gets luma only",
                    metric=name,
                    pix_fmt=video_format.pix_fmt,
                )
            )
        self._folder = tempfile.TemporaryDirectory(prefix="gpuqa-vmaf-")
        self._log = Path(self._folder.name, "scores.csv")
        self._graph: av.filter.Graph | None = None
        try:
            self._build_graph(self._model_argument(model), threads)
        except av.FFmpegError as error:
            self.close()
            raise self._refusal(error.strerror) from None
        except BaseException:
            self.close()
            raise

    def _refusal(self, cause: str | None) -> GpuqaError:
        return GpuqaError(f"{self._model.name}: PyAV's libvmaf cannot use this model ({cause}); give another")

    def _model_argument(self, model: ModelFile) -> str:
        if model.content is None:
            return f"version={model.name}"
        # The filter splits this option at | and :, so the user's own path never goes into it.
        copy = Path(self._folder.name, "model.json")
        copy.write_text(json.dumps({"model_dict": model.content}))
        return "path=" + re.sub(r"([^\w/.-])", r"\\\1", str(copy))

    def _build_graph(self, model: str, threads: int) -> None:
        self._graph = graph = av.filter.Graph()
        scorer = graph.add(
            "libvmaf",
            model=model,
            log_path=str(self._log),
            log_fmt="csv",
            n_threads=str(threads if threads > 1 else 0),
        )
        size = self._format
        self._sources = [
            graph.add_buffer(width=size.width, height=size.height, format=size.pix_fmt, time_base=_TIME_BASE)
            for _ in range(2)
        ]
        for position, source in enumerate(self._sources):
            source.link_to(scorer, 0, position)
        self._sink = graph.add("buffersink")
        scorer.link_to(self._sink)
        graph.configure()

    def update(self, ref: FrameBatch, dist: FrameBatch) -> None:
        sides = [
            [plane.cpu().numpy() for plane in batch.planes] for batch in (dist, ref)
        ]  # The filter's order.
        for position in range(len(ref)):
            for side, planes in enumerate(sides):
                self._sources[side].push(self._frame([plane[position] for plane in planes], ref.format))
            self._frames += 1
            self._pull()

    def _frame(self, planes: list[np.ndarray], stored: VideoFormat) -> av.VideoFrame:
        wanted = self._format
        if shift := wanted.bits - stored.bits:
            planes = [plane << shift for plane in planes]
        if wanted.chroma != stored.chroma:
            planes[1:] = [np.full(wanted.plane_shapes[1], 1 << wanted.bits - 1, wanted.dtype)] * 2
        frame = to_av_frame(Picture(tuple(planes), wanted))
        frame.color_range = 0  # As the sources were declared, so that the graph converts nothing.
        frame.pts, frame.time_base = self._frames, _TIME_BASE
        return frame

    def _pull(self) -> None:
        try:
            while True:
                self._sink.pull()
        except (av.BlockingIOError, av.EOFError):
            pass

    def finish(self) -> dict[str, np.ndarray]:
        for side in range(2):
            self._sources[side].push(None)
        self._pull()
        self._free_graph()  # libvmaf writes its scores only now.
        with self._log.open(newline="") as file:
            rows = list(csv.DictReader(file))
        if not rows or "vmaf" not in rows[0]:
            raise self._refusal("it gave no scores")
        scores = {}
        for column in self._columns:  # libvmaf adds a feature's options to its name.
            name = column.removeprefix(self._columns[0]).lstrip("_") or "vmaf"
            key = next(key for key in rows[0] if re.match(f"(integer_)?{name}(_|$)", key))
            scores[column] = np.array([float(row[key]) for row in rows])
        return scores

    def _free_graph(self) -> None:
        if self._graph is None:
            return
        self._graph = self._sink = None  # type: ignore[assignment]
        self._sources = []
        gc.collect()  # A graph and its filters refer to each other, and PyAV has no call to close one.

    def close(self) -> None:
        self._free_graph()
        self._folder.cleanup()


def _filter_format(stored: VideoFormat) -> VideoFormat:
    chroma = stored.chroma if stored.chroma in ("420", "422", "444") else "420"
    return replace(
        stored, chroma=chroma, bits=next(depth for depth in _FILTER_DEPTHS if depth >= stored.bits)
    )
