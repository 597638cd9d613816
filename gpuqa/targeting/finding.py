"""Searching for many files at once: each round probes every file that is not done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpuqa.core.errors import GpuqaError
from gpuqa.encoders.templates import number_text
from gpuqa.experiment.work.clips import Clip
from gpuqa.targeting.ffmpeg_command import ffmpeg_command
from gpuqa.targeting.goal import Goal
from gpuqa.targeting.probes import Encode, Prober, Wanted
from gpuqa.targeting.request import Request
from gpuqa.targeting.results import Answer, Estimate, Probe
from gpuqa.targeting.samples import margin_of

OnProbe = Callable[[Path, Probe], None]

_EXTREMES = ("min", "max")


@dataclass
class _Stage:
    """A search on one file's samples, or on the whole of it."""

    clips: list[Clip]
    hints: dict[float, float] = field(default_factory=dict)
    scores: dict[float, float] = field(default_factory=dict)
    encodes: dict[float, list[Encode]] = field(default_factory=dict)


@dataclass
class _Title:
    source: Path
    clip: Clip
    notes: list[str]
    samples: _Stage | None = None
    whole: _Stage | None = None
    probes: list[Probe] = field(default_factory=list)
    error: str = ""


def find_settings(
    sources: Sequence[Path], prober: Prober, on_probe: OnProbe = lambda *_: None
) -> list[Answer]:
    """A file that cannot be used gets an answer with an error, and the rest go on."""
    request = prober.request
    opened = [_open(source, prober) for source in sources]
    titles = [each for each in opened if isinstance(each, _Title)]
    _search([(each, each.samples) for each in titles if each.samples], prober, on_probe, whole=False)
    for title in titles:
        if not title.error and (request.verify or not title.samples):
            title.whole = _Stage([title.clip], title.samples.scores if title.samples else {})
    _search([(each, each.whole) for each in titles if each.whole], prober, on_probe, whole=True)
    return [_answer(each, request) if isinstance(each, _Title) else each for each in opened]


def _open(source: Path, prober: Prober) -> _Title | Answer:
    try:
        title = _Title(source, *prober.open(source))
    except GpuqaError as error:
        return Answer(str(source), error=str(error))
    goal, clip = prober.request.goal, title.clip
    places = prober.request.sampling.places(clip.frames, clip.seconds)
    if places and goal.statistic in _EXTREMES:
        title.notes.append(
            f"{source}: the {goal.statistic} of all frames cannot be estimated from samples, so each probe "
            "encodes the whole video"
        )
    elif places:
        title.samples = _Stage([clip.part(*place) for place in places])
    return title


def _search(stages: list[tuple[_Title, _Stage]], prober: Prober, on_probe: OnProbe, *, whole: bool) -> None:
    def probe(wanted: list[tuple[_Title, _Stage, float]], *, reused: bool) -> None:
        found = prober.measure([Wanted(stage.clips, setting) for _, stage, setting in wanted], whole=whole)
        for (title, stage, setting), encodes in zip(wanted, found, strict=True):
            if isinstance(encodes, str):
                title.error = f"{title.source}: at {number_text(setting)}: {encodes}"
                continue
            stage.encodes[setting], stage.scores[setting] = encodes, _score(search.goal, encodes)
            size = sum(clip.frames for clip in stage.clips), 0 if whole else len(encodes)
            title.probes.append(Probe(setting, stage.scores[setting], _bitrate(encodes), *size, reused))
            on_probe(title.source, title.probes[-1])

    search = prober.request.search
    if stored := [
        (title, stage, one) for title, stage in stages for one in prober.stored_settings(stage.clips)
    ]:
        probe(stored, reused=True)
    while wanted := [
        (title, stage, setting)
        for title, stage in stages
        if not title.error and (setting := search.next_setting(stage.scores, stage.hints)) is not None
    ]:
        probe(wanted, reused=False)


def _score(goal: Goal, encodes: Sequence[Encode]) -> float:
    """Of all their frames together."""
    return goal.score(
        {name: np.concatenate([one.per_frame[name] for one in encodes]) for name in encodes[0].per_frame}
    )


def _bitrate(encodes: Sequence[Encode]) -> float:
    return float(np.average([one.bitrate_kbps for one in encodes], weights=[one.seconds for one in encodes]))


def _estimate(samples: _Stage, whole: Clip, request: Request) -> Estimate:
    setting = request.search.answer(samples.scores)
    encodes, share = samples.encodes[setting], sum(one.frames for one in samples.clips) / whole.frames

    def margin(pooled: Callable[[Sequence[Encode]], float]) -> float:
        return margin_of(lambda drawn: pooled([encodes[at] for at in drawn]), len(encodes), share)

    score_margin = margin(lambda drawn: _score(request.goal, drawn))
    return Estimate(setting, samples.scores[setting], score_margin, _bitrate(encodes), margin(_bitrate))


def _answer(title: _Title, request: Request) -> Answer:
    stage, goal = title.whole or title.samples, request.goal
    if title.error or stage is None:
        return Answer(str(title.source), probes=title.probes, notes=title.notes, error=title.error)
    setting = request.search.answer(stage.scores)
    score, encodes = stage.scores[setting], stage.encodes[setting]
    notes = [*title.notes, *(_own_note(one.note, title) for one in encodes)]
    if goal.margin(score) > goal.tolerance and setting == request.search.settings()[-1]:
        notes.append(f"{title.source}: even the lowest-quality setting exceeds the target")
    return Answer(
        source=str(title.source),
        reached=goal.margin(score) >= 0,
        quality=setting,
        score=score,
        bitrate_kbps=_bitrate(encodes),
        size_bytes=round(_bitrate(encodes) * title.clip.seconds * 1000 / 8),
        is_estimate=stage is title.samples,
        estimate=_estimate(title.samples, title.clip, request) if title.samples else None,
        command=ffmpeg_command(request, title.source, title.clip, setting),
        probes=title.probes,
        notes=list(dict.fromkeys(filter(None, notes))),
    )


def _own_note(note: str, title: _Title) -> str:
    for general in title.notes:
        note = note.replace(general, "")
    return note.strip("; ") and f"{title.source}: {note.strip('; ')}"
