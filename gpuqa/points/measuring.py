"""Scoring one stream: `compare` does it, and this gives it the inputs and keeps what the store needs."""

import io
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from gpuqa.core import GpuqaError, Message, WorkerError, listed
from gpuqa.devices import DeviceChoice
from gpuqa.encoders import CommandEncoder
from gpuqa.metrics import CAPPED_FRAMES, badness, plan_metrics
from gpuqa.operations import candidate_backends
from gpuqa.points.clips import Clip
from gpuqa.points.lost_matrix import assumed_matrix
from gpuqa.points.records import Still, StoredScores
from gpuqa.points.scoring import Scoring
from gpuqa.points.settings import Setting
from gpuqa.points.streams import banner_notes, packet_bytes
from gpuqa.scoring import Comparison, Result, compare, picture_pairs
from gpuqa.video import Colour, PairingOptions, Video, open_video

_STILL_SIZE = 640, 360
_ANY_LENGTH = ("shortest", "offset", "start", "frames")  # With these, not all of a stream need be scored.
_ALWAYS_BT601 = ("vp8", "mjpeg")  # So their decoders say, whatever samples the encoder was given.


@dataclass(frozen=True)
class EncodedClip:
    """A clip and its stream. `written` is the raw file of the clip; without one, its source stands for it."""

    clip: Clip
    setting: Setting
    written: Path | None
    stream: Path
    decoded: Path

    @cached_property
    def pairing(self) -> dict[str, Any]:
        return self.clip.pairing | self.setting.pairing

    def open_reference(self) -> Video:
        if self.written is None:
            return self.clip.open_source()
        encoder = self.setting.encoder
        return self.clip.open_written(self.written, with_times=not encoder or encoder.takes_times)

    def open_decoded(self) -> Video:
        clip, given = self.clip, PairingOptions(**self.pairing)
        is_as_compare = clip.source and self.written is None and self.decoded == self.stream
        fps = given.fps or (clip.source.raw[2] if clip.source and is_as_compare else clip.fps)
        size = given.size or (clip.encoded_format.width, clip.encoded_format.height)
        pix_fmt = given.pix_fmt or clip.format.pix_fmt
        video = open_video(self.decoded, size, pix_fmt, fps, allow_damaged=given.allow_damaged)
        if self.setting.encoder:  # MPEG-2, for one, says limited range whatever it was given.
            unstated = replace(video.colour, range_stated=False)
            if not clip.colour.is_tagged:  # Tags that one encoder makes up must not sway the colour metrics.
                unstated = Colour(field_order=unstated.field_order, rgb=unstated.rgb)
            elif video.codec in _ALWAYS_BT601 and not unstated.rgb:
                unstated = replace(unstated, matrix=clip.colour.matrix)
            video.first_picture = replace(video.first_picture, colour=unstated)
        return video

    def compare(self, scoring: Scoring, device: DeviceChoice) -> Comparison:
        names = {name: scoring.name_here(name) for name in scoring.columns}
        options = {names[name]: given for name, given in scoring.options.items()}
        try:  # The plan has checked all that does not depend on the worker.
            candidate_backends(scoring.backend, device.name)
            plan_metrics(names.values(), self.clip.scoring_setup(scoring.backend), options)
        except GpuqaError as error:
            raise WorkerError(str(error)) from error
        how = {"metric_options": options, "backend": scoring.backend, "threads": 1, **self.pairing}
        how |= {"stretch": True} if self._is_only_scaled() else {}
        comparison = compare(self.open_reference, self.open_decoded, names.values(), device=device, **how)
        for column, values in comparison.results[0].per_frame.items():
            if not np.isfinite(values).all():
                raise GpuqaError(f"{column} is not finite on some frames; leave it out, or tell its author")
        return replace(
            comparison, backends={name: comparison.backends[alias] for name, alias in names.items()}
        )

    def _is_only_scaled(self) -> bool:
        """Then `compare` need not judge by the pictures whether the stream was scaled or padded."""
        if not self.clip.scaled_to or self.pairing.keys() & {"filter_ref", "filter_dist"}:
            return False
        with self.open_decoded() as video:
            found = f"{video.format.width}x{video.format.height}"
        if found != self.clip.encoded_size:
            raise GpuqaError(
                f"{self.decoded}: is {found}, not {self.clip.encoded_size}; give `sizes` that encoders keep"
            )
        return True

    def check_matrix(self, comparison: Comparison) -> None:
        """A program that converted `{input}` by a matrix of its own guess is no worse an encoder for that."""
        encoder, true, (result,) = self.setting.encoder, self.clip.colour.matrix_name, comparison.results
        is_altered = self.pairing.keys() & {"filter_ref", "filter_dist", "matrix"}
        if (
            not (isinstance(encoder, CommandEncoder) and true)
            or is_altered
            or result.scored_format.chroma == "grey"
        ):
            return
        frames = result.per_frame["frame"][np.arange(1, 6, 2) * result.frames // 6]
        pairs = picture_pairs(comparison, result, frames, (self.open_reference, self.open_decoded))
        if assumed := assumed_matrix(((pair.reference, pair.distorted) for pair in pairs), true):
            refusal = (
                "{encoder} converted the colours as if {{input}} were {assumed}, because Y4M cannot hold the "
                "source's tags; tell it with the placeholders {tags}, which in FFmpeg go before -i"
            )
            raise GpuqaError(
                Message("tags_lost", None, refusal, encoder=encoder.name, assumed=assumed, tags=self._tags)
            )

    @property
    def _tags(self) -> str:
        return listed(f"{{{name}}} = {value}" for name, value in self.clip.colour.tag_names().items())

    def notes(self, result: Result, of_metrics: Collection[Message]) -> list[Message]:
        """Those of `compare`, less those that planning has given, and those on what the caller decides."""
        known = {*of_metrics, *self.clip.source_notes}
        rung = self.clip.encoded_size if self.clip.scaled_to else None
        # Only tags are passed to an encoder that runs in this process, so it is not at fault for the rest.
        is_ours = self.setting.encoder and not isinstance(self.setting.encoder, CommandEncoder)
        left_out = "capped_frames", *["hdr_signalling_lost"] * bool(is_ours)
        notes = (note for note in result.notes if note not in known and note.code not in left_out)
        return [note for note in notes if not (note.code == "scaled" and note.arguments["old"] == rung)]

    def bitrate(self, result: Result) -> tuple[int, float, list[Message]]:
        """The stream's bytes and kbit/s, and notes on them."""
        clip, is_decoded_here = self.clip, self.decoded == self.stream
        size, notes = result.packet_bytes if is_decoded_here else packet_bytes(self.stream), []
        if not size:
            size = self.stream.stat().st_size
            note = "FFmpeg finds no video packets in the stream, so the bitrate is of the whole file"
            notes.append(Message("whole_file_bitrate", None, note))
        kbps = result.bitrate_kbps
        # A stream made here has the clip's length, whatever rate its encoder wrote into it.
        if self.setting.encoder or not is_decoded_here or (clip.source and clip.source.retimed):
            kbps = size * 8 / clip.seconds / 1000
            if not self.pairing.keys().isdisjoint(_ANY_LENGTH):
                kbps *= self._part_to_whole(result)
        return size, kbps, notes + (banner_notes(self.stream, size) if self.setting.encoder else [])

    def _part_to_whole(self, result: Result) -> float:
        """What turns the whole stream's bytes over the clip's length into the bitrate of the scored part."""
        clip, encoder, given = self.clip, self.setting.encoder, PairingOptions(**self.pairing)
        with self.open_decoded() as video:
            frames, whole_kbps = sum(1 for _ in video.frames(lambda _: False)), video.bitrate_kbps
        factor = 1.0 if given.pair == "time" else clip.output_frames / frames
        first, stop = given.start, min(given.start + (given.frames or clip.output_frames), clip.output_frames)
        if self.decoded != self.stream:
            if first or (given.frames and stop < frames):
                raise GpuqaError(
                    f"{self.stream}: a `decoder` does not tell the bytes of each frame, so the bitrate of a "
                    "part is unknown; move `start` and `frames` from the codec to the sequence"
                )
            return factor
        if clip.times and encoder and not encoder.takes_times:  # The stream's own times are even.
            factor *= clip.seconds * (stop - first) / frames / (clip.times[stop] - clip.times[first])
        return factor * result.bitrate_kbps / whole_kbps

    def untold(self) -> list[Message]:
        """Notes on what the encoder was not told of the clip."""
        encoder, clip, notes = self.setting.encoder, self.clip, []
        if isinstance(encoder, CommandEncoder) and clip.colour.is_tagged and not encoder.is_told_tags:
            note = (
                "{{input}} cannot hold the source's colour tags, so {encoder} may have converted or "
                "misjudged its colours; tell it with the placeholders {tags}"
            )
            notes.append(Message("tags_not_passed", None, note, encoder=encoder.name, tags=self._tags))
        if encoder and clip.times and not encoder.takes_times:
            note = (
                "{encoder} was given the source's variable frame rate as a constant one, so it may miss "
                "its target; the bitrate is over the source's real length"
            )
            notes.append(Message("times_not_passed", None, note, encoder=encoder.name))
        return notes

    def scores(self, result: Result, columns: list[str], keep_frames: bool) -> StoredScores:
        absent = np.full(result.frames, np.nan)  # A grey sequence has no chroma columns.
        table = np.array([result.per_frame.get(column, absent) for column in columns], dtype="<f8")
        by_frame = np.full((len(columns), self.clip.output_frames), np.nan, "<f4")
        by_frame[:, result.per_frame["frame"]] = table
        summaries = [result.summary.get(column, {}) for column in columns]
        pooled = [(summary.get("global", np.nan), summary.get(CAPPED_FRAMES, 0)) for summary in summaries]
        return StoredScores(
            np.array([table.mean(axis=1), table.var(axis=1)]),
            by_frame if keep_frames else None,
            np.array(pooled, "<f8").T if any("global" in summary for summary in summaries) else None,
        )

    def worst_still(self, comparison: Comparison, column: str, direction: str) -> Still | None:
        (result,) = comparison.results
        if column not in result.per_frame:
            return None
        worst = int(np.argmax(badness(direction, result.per_frame[column])))
        frame, sources = result.per_frame["frame"][worst], (self.open_reference, self.open_decoded)
        (pair,) = picture_pairs(comparison, result, [frame], sources)
        area, pngs = pair.worst_area(*_STILL_SIZE), [io.BytesIO(), io.BytesIO()]
        for picture, png in zip(pair.rgb(), pngs, strict=True):
            Image.fromarray(picture).crop(area).save(png, "PNG", compress_level=3)
        value = float(result.per_frame[column][worst])
        return Still(pair.number, column, value, *area[:2], pngs[0].getvalue(), pngs[1].getvalue())
