"""Pairs that gpuqa 0.2.0 stored: which it may have got wrong, and what the others lack."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuqa.batching.results import PairResult
from gpuqa.core import GpuqaError
from gpuqa.metrics import Metric, PerFrame, cap_in_decibels, global_score, lifting_frames
from gpuqa.scoring import compare, first_pipeline
from gpuqa.video import RAW_SUFFIXES, PairingOptions, is_heif_still, open_video


class FirstPipeline:
    """`options` are the keywords of `compare`."""

    def __init__(self, folder: Path, options: Mapping[str, Any], metrics: Sequence[Metric]) -> None:
        self._folder, self._options = folder, options
        self._reads_colours = any(metric.picture != "yuv" for metric in metrics)
        self._reads_rate = any("fps" in metric.options for metric in metrics)
        columns = (column for metric in metrics for column in metric.possible_columns())
        self._capped = {column.name: column for column in columns if cap_in_decibels(column)}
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
        if any(map(is_heif_still, paths)):  # Its `colr` box was ignored.
            return first_pipeline.COLOUR
        if (self._reads_colours or self._reads_rate) and (cause := self._doubt_of_tags(paths, notes)):
            return cause
        per_frame = self._per_frame(result)
        if any(lifting_frames(per_frame, self._capped[name]) for name in per_frame):
            return first_pipeline.CAPPED
        if first_pipeline.was_resampled(notes) and any(map(self._is_interlaced, paths)):
            return first_pipeline.INTERLACED
        if first_pipeline.has_banner_in_header(Path(result.distorted)):
            return first_pipeline.BANNER
        lowest = {name: pooled["min"] for name, pooled in result.summary.items()}
        may_have_slipped = first_pipeline.may_hide_a_slip(options, result.frames or 0, lowest)
        return first_pipeline.UNSEEN_SLIP if may_have_slipped and self._is_refused_now(*paths) else ""

    def _doubt_of_tags(self, paths: Sequence[str], notes: str) -> str:
        """What a reference did not state, it took from any distorted video of the same task."""
        raw = [self._options[name] for name in ("size", "pix_fmt", "fps")]
        with suppress(GpuqaError), open_video(paths[0], *raw) as ref, open_video(paths[1], *raw) as dist:
            if self._reads_rate and not ref.stated_fps:
                return first_pipeline.SHARED_RATE
            own, other = ref.colour_space, dist.colour_space
            is_settled = all(own[:3]) or (
                not any(own + other) and "no input is tagged" in notes and ref.format.bits == 8
            )
            are_videos = not any(video.is_pictures or video.colour.rgb for video in (ref, dist))
            is_plain = (
                are_videos and own == other.completed_by(own) and first_pipeline.reads_colours_alike(own)
            )
            if not self._reads_colours or (is_settled and is_plain):
                return ""
        return first_pipeline.COLOUR

    def _is_refused_now(self, reference: str, distorted: str) -> bool:
        """Luma PSNR is the cheapest way through today's checks."""
        pairing = {option.name: self._options[option.name] for option in fields(PairingOptions)}
        with suppress(GpuqaError):
            compare(reference, distorted, "psnr", planes="y", device="cpu", jobs=1, **pairing)
            return False
        return True

    def _reads_as_interlaced(self, path: str) -> bool:
        raw = (self._options[name] for name in ("size", "pix_fmt", "fps"))
        with suppress(GpuqaError), open_video(path, *raw) as video:
            return video.colour.interlaced
        return True

    def completed(self, result: PairResult) -> PairResult:
        """With `global` for every column in dB, which only some had."""
        summary, per_frame = result.summary, self._per_frame(result)
        lacking = (name for name in per_frame if "global" not in summary[name])
        added = {name: summary[name] | {"global": global_score(per_frame, name)} for name in lacking}
        return replace(result, summary=summary | added)

    def _per_frame(self, result: PairResult) -> PerFrame:
        """Of its columns in dB."""
        with (self._folder / result.frames_file).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        names = self._capped.keys() & result.summary
        return {name: np.array([row[name] or "nan" for row in rows], float) for name in names}
