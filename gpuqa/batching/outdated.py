"""Pairs that gpuqa 0.2.0 stored: which it may have got wrong, and what the others lack."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuqa.batching.results import PairResult
from gpuqa.core.errors import GpuqaError
from gpuqa.experiment import first_pipeline
from gpuqa.metrics.capped import global_score
from gpuqa.metrics.interface import Column
from gpuqa.video.reading.opening import open_video
from gpuqa.video.reading.raw_names import RAW_SUFFIXES


class FirstPipeline:
    """`options` are the keywords of `compare`, and `columns` all that the batch's metrics can give."""

    def __init__(self, folder: Path, options: Mapping[str, Any], columns: Sequence[Column]) -> None:
        self._folder, self._options = folder, options
        self._caps = {each.name: each.cap for each in columns if each.unit == "dB" and each.has_global}
        self._is_interlaced = cache(self._reads_as_interlaced)

    def doubt(self, result: PairResult) -> str:
        """Why it must be measured again. Empty if it need not be."""
        options, notes = self._options, "; ".join(result.notes)
        paths = result.reference, result.distorted
        if cause := first_pipeline.cause_in(notes):
            return cause
        if first_pipeline.scored_a_part(options):
            return first_pipeline.PART
        if not all(Path(path).is_file() for path in paths):
            return "the pairing of pictures"
        is_raw = any(Path(path).suffix.lower() in RAW_SUFFIXES for path in paths)
        if is_raw and not (options["pix_fmt"] and options["fps"]):
            return first_pipeline.RAW
        for name, pooled in result.summary.items():
            if (cap := self._caps.get(name)) and pooled["min"] < cap <= pooled["max"]:
                return first_pipeline.CAPPED
        if first_pipeline.was_resampled(notes) and any(map(self._is_interlaced, paths)):
            return first_pipeline.INTERLACED
        return first_pipeline.BANNER if first_pipeline.has_banner_in_header(Path(result.distorted)) else ""

    def _reads_as_interlaced(self, path: str) -> bool:
        raw = (self._options[name] for name in ("size", "pix_fmt", "fps"))
        with suppress(GpuqaError), open_video(path, *raw) as video:
            return video.colour.interlaced
        return True

    def completed(self, result: PairResult) -> PairResult:
        """With `global` for every column in dB, which only some had."""
        summary = result.summary
        if not (lacking := [name for name in self._caps.keys() & summary if "global" not in summary[name]]):
            return result
        with (self._folder / result.frames_file).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        per_frame = {name: np.array([row[name] or "nan" for row in rows], float) for name in lacking}
        added = {name: summary[name] | {"global": global_score(per_frame, name)} for name in lacking}
        return replace(result, summary=summary | added)
