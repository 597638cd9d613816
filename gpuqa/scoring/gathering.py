"""From what the pairing and the metrics found to a `Comparison`."""

from collections.abc import Sequence
from typing import Any

from gpuqa.core import Message, counted, listed
from gpuqa.metrics import CAPPED_FRAMES, MetricSet
from gpuqa.scoring.request import Outcome, Scored
from gpuqa.scoring.results import Comparison, Result
from gpuqa.video import DistortedInput, Match, Pairing, PairingOptions, Video


def _colour_of(video: Video) -> dict[str, Any]:
    return video.colour_space.to_dict() | video.metadata.to_dict()


def _read_as(match: Match) -> dict[str, dict[str, Any]]:
    sides = zip(
        ("reference", "distorted"), match.spaces, match.conversions(rgb=False), match.stored, strict=True
    )
    return {
        name: space.to_dict()
        | {
            "full_range": own.target.full_range
            if own.keep_range and space.matrix != "rgb"
            else video.full_range
        }
        for name, space, own, video in sides
    }


def comparison_of(
    pairs: Pairing, options: PairingOptions, core: MetricSet, outcome: Outcome, notes: Sequence[Message]
) -> Comparison:
    results = [_result(pairs.inputs[at], core, at, scored, notes) for at, scored in enumerate(outcome.videos)]
    return Comparison(
        reference_path=pairs.reference.path,
        reference_format=pairs.reference.format,
        reference_fps=pairs.reference.fps,
        results=results,
        columns=core.columns,
        device=outcome.device,
        backends=outcome.backends,
        settings=core.settings,
        pairing=options,
        reference_colour=_colour_of(pairs.reference),
        is_one_video=pairs.inputs[0].video is pairs.reference,
        segments=outcome.segments,
        reused_segments=outcome.reused_segments,
    )


def _result(
    paired: DistortedInput, core: MetricSet, index: int, scored: Scored, more: Sequence[Message]
) -> Result:
    video, scores = paired.video, scored.scores
    pixels = video.stored_format.width * video.stored_format.height
    notes = list(dict.fromkeys([*core.planned_notes(index, paired.notes), *scored.notes, *more]))
    if lifted := {name: own[CAPPED_FRAMES] for name, own in scores.summary.items() if CAPPED_FRAMES in own}:
        note = (
            "{frames} with little or no error would lift the mean of {columns}, so summaries and gates use "
            "global, the score of the mean error"
        )
        notes.append(
            Message(
                "capped_frames",
                video.path,
                note,
                frames=counted(int(max(lifted.values())), "frame"),
                columns=listed(lifted),
            )
        )
    return Result(
        path=video.path,
        format=video.format,
        scored_format=paired.match.format,
        codec=video.codec,
        fps=video.fps,
        bitrate_kbps=paired.bitrate_kbps,
        offset=paired.offset,
        notes=notes,
        summary=scores.summary,
        per_frame={"frame": scores.frames, **scores},
        frame_types=scored.frame_types,
        packet_bytes=video.packet_bytes,
        bits_per_pixel=video.bitrate_kbps * 1000 / float(video.fps) / pixels if video.is_still else None,
        colour=_colour_of(video),
        read_as=_read_as(paired.match),
        decoded_on=scored.decoded_on,
        settings=core.settings_of(index),
    )
