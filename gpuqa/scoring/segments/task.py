"""What a worker does with a segment."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gpuqa.core import Message
from gpuqa.devices import made_current
from gpuqa.jobs import KnownFile, Worker, name_on_worker
from gpuqa.metrics import METRICS
from gpuqa.scoring.request import Outcome, Request
from gpuqa.video import Match, Segment, SegmentReader, Slip, unsplit


class ScoredSegment(NamedTuple):
    frames: range
    outcome: Outcome  # Its frame types begin at `first_frames`.
    first_frames: list[int]
    slips: list[Slip | None]
    joins: list[int]


class SegmentTask(NamedTuple):
    request: Request
    paths: Sequence[str]  # The reference's first.
    files: Sequence[KnownFile]  # To verify, on other machines.
    plugins: Mapping[str, bytes]  # Each metric pickled, for workers that lack one that a call registered.
    matches: Sequence[Match]
    segment: Segment

    def run(self, worker: Worker) -> ScoredSegment:

        for file in self.files:
            file.verify()
        names = {name: name_on_worker(METRICS, name, sent) for name, sent in self.plugins.items()}
        given = {own: name for name, own in names.items()}
        devices, request = worker.device_choice(), self.request
        request = request._replace(
            names=list(given),
            metric_options={names.get(name, name): own for name, own in request.metric_options.items()},
            nvdec=request.nvdec and not (devices.is_optional and devices.name == "cpu"),
        )
        with (
            request.open(self.paths[0], self.paths[1:] or None, devices, matches=self.matches) as pairs,
            request.metric_set(pairs, devices) as core,
        ):
            known = {note for video in pairs.videos for note in video.notes}
            reader = SegmentReader(pairs, self.segment, core.neighbours, head_start=devices.name != "cpu")
            core.start(may_move=False)
            with made_current(core.device):
                for step in reader:
                    core.push(step)
            outcome = Outcome.of(pairs, core)
            pairs.check_unchanged()
        first_frames = [stretch.frames.start for stretch in self.segment.stretches[-len(pairs.inputs) :]]
        videos = []
        for own, scored, first in zip(pairs.inputs, outcome.videos, first_frames, strict=True):
            scored.scores.sums = {given[name]: sums for name, sums in scored.scores.sums.items()}
            notes = _on_decoders(
                [note for note in (*pairs.reference.notes, *own.video.notes) if note not in known]
            )
            videos.append(scored._replace(notes=notes + scored.notes, frame_types=scored.frame_types[first:]))
        backends = {given[name]: backend for name, backend in outcome.backends.items()}
        return ScoredSegment(
            self.segment.scored,
            Outcome(videos, outcome.device, backends),
            first_frames,
            [own.alignment.slip for own in pairs.inputs],
            reader.joins,
        )


def _on_decoders(notes: list[Message]) -> list[Message]:
    """Any other note that reading brings is about a change in the pictures, which later frames depend on."""
    for note in notes:
        if note.code != "nvdec_unused":
            raise unsplit(note.file, "changes its format or its transparency on the way")
    return notes
