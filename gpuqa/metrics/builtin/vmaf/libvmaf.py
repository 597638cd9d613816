"""VMAF, through FFmpeg's libvmaf filter, on the frames that the other metrics see."""

import csv
import gc
import hashlib
import re
import tempfile
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import av.filter
import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.metrics.interface import Options
from gpuqa.video.batch import FrameBatch
from gpuqa.video.conversion.av_frames import to_av_frame
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Picture

_BUILT_IN_MODELS = {"default": "vmaf_v0.6.1", "neg": "vmaf_v0.6.1neg", "4k": "vmaf_4k_v0.6.1"}
_FILTER_DEPTHS = (8, 10, 12, 16)
_TIME_BASE = Fraction(1, 25)  # Any will do: the filter only matches equal times.
_MAX_MODEL_BYTES = 64 << 20


class VmafStream:
    backend = "libvmaf"

    def __init__(self, video_format: VideoFormat, options: Options, threads: int) -> None:
        if "libvmaf" not in av.filter.filters_available:
            raise GpuqaError(
                "vmaf: this build of PyAV has no libvmaf; install its wheel with "
                "`pip install --force-reinstall --only-binary av av`, or build it against an FFmpeg "
                "configured with --enable-libvmaf"
            )
        self._format = _filter_format(video_format)
        self._frames = 0
        self.notes = []
        if self._format.chroma != video_format.chroma:
            self.notes.append(f"vmaf: libvmaf does not take {video_format.pix_fmt}, so it gets luma alone")
        self._folder = tempfile.TemporaryDirectory(prefix="gpuqa-vmaf-")
        self._log = Path(self._folder.name, "scores.csv")
        self._graph: av.filter.Graph | None = None
        try:
            self._build_graph(self._model_argument(options["model"]), threads)
        except av.FFmpegError as error:
            self.close()
            raise GpuqaError(
                f"{options['model']}: libvmaf cannot load this model ({error.strerror}); give a JSON model "
                "file, or default, neg or 4k"
            ) from None
        except BaseException:
            self.close()
            raise

    def _model_argument(self, model: str) -> str:
        version = _BUILT_IN_MODELS.get(model.lower(), model)
        if version in _BUILT_IN_MODELS.values():
            self.settings = {"model": version}
            return f"version={version}"
        try:
            with Path(model).open("rb") as file:
                content = file.read(_MAX_MODEL_BYTES)
        except OSError as error:
            raise GpuqaError(
                f"{model}: cannot read this model ({error.strerror}); give a JSON file, default, neg or 4k"
            ) from None
        self.settings = {"model": model, "sha256": hashlib.sha256(content).hexdigest()}
        # The filter splits this option at | and :, so the user's own path never goes into it.
        copy = Path(self._folder.name, "model.json")
        copy.write_bytes(content)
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
            return {"vmaf": np.array([float(row["vmaf"]) for row in csv.DictReader(file)])}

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
