"""Searching for many files at once: each round probes every file that is not done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from gpuqa.core import GpuqaError
from gpuqa.encoders import number_text
from gpuqa.points import Clip
from gpuqa.targeting.ffmpeg_command import ffmpeg_command
from gpuqa.targeting.goal import Goal
from gpuqa.targeting.probes import Prober, Wanted
from gpuqa.targeting.request import Request
from gpuqa.targeting.results import Answer, Estimate, Probe
from gpuqa.targeting.samples import margin_of
from gpuqa.targeting.search import Scores, Search
from gpuqa.targeting.store import Encode

OnProbe = Callable[[Path, Goal, Probe], None]

_EXTREMES = ("min", "max")


@dataclass
class _Stage:
    """A search on one file's samples, which are `share` of it, or on the whole."""

    clips: list[Clip]
    share: float = 1
    encodes: dict[float, list[Encode]] = field(default_factory=dict)
    probes: dict[float, Probe] = field(default_factory=dict)

    def add(self, setting: float, encodes: list[Encode], goal: Goal, *, reused: bool) -> Probe:
        is_whole, frames = self.share == 1, sum(clip.frames for clip in self.clips)
        margin = None if is_whole else self.margin(encodes, partial(_score, goal))
        size = frames, 0 if is_whole else len(encodes)
        self.encodes[setting] = encodes
        self.probes[setting] = Probe(setting, _score(goal, encodes), _bitrate(encodes), *size, reused, margin)
        return self.probes[setting]

    def margin(self, encodes: Sequence[Encode], pooled: Callable[[Sequence[Encode]], float]) -> float:
        return margin_of(lambda drawn: pooled([encodes[at] for at in drawn]), len(encodes), self.share)

    def scores(self, margins: int = 0) -> Scores:
        """With 1 or -1, the upper or lower ends of their intervals."""
        return {at: probe.score + margins * (probe.score_margin or 0) for at, probe in self.probes.items()}


@dataclass
class _Title:
    source: Path
    clip: Clip
    notes: list[str]
    search: Search
    samples: _Stage | None = None
    whole: _Stage | None = None
    is_verified: bool = False  # Whether the whole is to be encoded, whatever the samples say.
    error: str = ""

    @property
    def stages(self) -> list[_Stage]:
        return [stage for stage in (self.samples, self.whole) if stage]

    def judged(self, stage: _Stage) -> Scores:
        """Where samples have the last word, it is the worse end of their interval that must pass."""
        return stage.scores(0 if self.is_verified else -self.search.goal.sign)

    def next_setting(self, stage: _Stage) -> float | None:
        hints = self.samples.scores() if self.samples and stage is self.whole else None
        return self.search.next_setting(self.judged(stage), hints)

    def add(self, stage: _Stage, setting: float, encodes: list[Encode], *, reused: bool) -> Probe:
        if (goal := self.search.goal.suited_to(_per_frame(encodes))) is not self.search.goal:
            self._switch_to(goal)
        return stage.add(setting, encodes, goal, reused=reused)

    def _switch_to(self, goal: Goal) -> None:
        """The earlier probes too, so that all lie on one curve."""
        self.search = replace(self.search, goal=goal)
        for stage in self.stages:
            for setting, probe in stage.probes.items():
                stage.add(setting, stage.encodes[setting], goal, reused=probe.reused)
        name = goal.column.name
        self.notes.append(
            f"{self.source}: frames at or near {goal.column.cap:g} dB would lift the mean of {name}, so "
            f"all its probes use {goal.name}; --metric {name}.mean asks for the mean"
        )


def find_settings(
    sources: Sequence[Path], prober: Prober, on_probe: OnProbe = lambda *_: None
) -> list[Answer]:
    """A file that cannot be used gets an answer with an error, and the rest go on."""
    opened = [_open(source, prober) for source in sources]
    titles = [title for title in opened if isinstance(title, _Title)]
    _search([(title, title.samples) for title in titles if title.samples], prober, on_probe, whole=False)
    for title in titles:
        if not title.error and (title.is_verified or not title.samples or _is_undecided(title)):
            title.whole = _Stage([title.clip])
    _search([(title, title.whole) for title in titles if title.whole], prober, on_probe, whole=True)
    return [_answer(title, prober.request) if isinstance(title, _Title) else title for title in opened]


def _open(source: Path, prober: Prober) -> _Title | Answer:
    request = prober.request
    try:
        title = _Title(source, *prober.open(source), request.search, is_verified=request.verify)
    except GpuqaError as error:
        return Answer(str(source), request.goal.statistic, error=str(error))
    goal, clip = request.goal, title.clip
    places = request.sampling.places(clip.frames, clip.seconds)
    if places and goal.statistic in _EXTREMES:
        title.notes.append(
            f"{source}: the {goal.statistic} of all frames cannot be estimated from samples, so each probe "
            "encodes the whole video"
        )
    elif places:
        share = sum(length for _, length in places) / clip.frames
        title.samples = _Stage([clip.part(*place) for place in places], share)
    return title


def _is_undecided(title: _Title) -> bool:
    """Whether no interval passes whole, though one passes in part. Only the whole video can then tell."""
    assert title.samples is not None
    goal = title.search.goal
    worst, best = (max(map(goal.margin, title.samples.scores(end * goal.sign).values())) for end in (-1, 1))
    if is_undecided := worst < 0 <= best:
        title.notes.append(
            f"{title.source}: the samples cannot tell whether {goal.name} {goal.value:g} can be reached, so "
            "the whole video was encoded"
        )
    return is_undecided


def _search(stages: list[tuple[_Title, _Stage]], prober: Prober, on_probe: OnProbe, *, whole: bool) -> None:
    def probe(wanted: list[tuple[_Title, _Stage, float]], *, reused: bool) -> None:
        found = prober.measure([Wanted(stage.clips, setting) for _, stage, setting in wanted], whole=whole)
        for (title, stage, setting), encodes in zip(wanted, found, strict=True):
            if isinstance(encodes, str):
                title.error = f"{title.source}: at {number_text(setting)}: {encodes}"
                continue
            added = title.add(stage, setting, encodes, reused=reused)
            on_probe(title.source, title.search.goal, added)

    if stored := [
        (title, stage, setting) for title, stage in stages for setting in prober.stored_settings(stage.clips)
    ]:
        probe(stored, reused=True)
    while wanted := [
        (title, stage, setting)
        for title, stage in stages
        if not title.error and (setting := title.next_setting(stage)) is not None
    ]:
        probe(wanted, reused=False)


def _per_frame(encodes: Sequence[Encode]) -> dict[str, np.ndarray]:
    return {
        name: np.concatenate([encode.per_frame[name] for encode in encodes]) for name in encodes[0].per_frame
    }


def _score(goal: Goal, encodes: Sequence[Encode]) -> float:
    """Of all their frames together."""
    return goal.score(_per_frame(encodes))


def _bitrate(encodes: Sequence[Encode]) -> float:
    return float(
        np.average(
            [encode.bitrate_kbps for encode in encodes], weights=[encode.seconds for encode in encodes]
        )
    )


def _estimate(title: _Title, samples: _Stage) -> Estimate:
    probe = samples.probes[title.search.answer(title.judged(samples))]
    bitrate_margin = samples.margin(samples.encodes[probe.quality], _bitrate)
    return Estimate(probe.quality, probe.score, probe.score_margin or 0, probe.bitrate_kbps, bitrate_margin)


def _answer(title: _Title, request: Request) -> Answer:
    search, goal = title.search, title.search.goal
    probes = [probe for stage in title.stages for probe in stage.probes.values()]
    if title.error:
        return Answer(str(title.source), goal.statistic, probes=probes, notes=title.notes, error=title.error)
    stage = title.stages[-1]
    setting = search.answer(judged := title.judged(stage))
    encodes, margin = stage.encodes[setting], goal.margin(judged[setting])
    notes = [*title.notes, *(f"{title.source}: {note}" for encode in encodes for note in encode.notes)]
    if margin > goal.tolerance and setting == search.settings()[-1]:
        notes.append(f"{title.source}: even the coarsest setting searched exceeds the target")
    return Answer(
        source=str(title.source),
        statistic=goal.statistic,
        reached=margin >= 0,
        quality=setting,
        score=stage.probes[setting].score,
        bitrate_kbps=_bitrate(encodes),
        size_bytes=round(_bitrate(encodes) * title.clip.seconds * 1000 / 8),
        is_estimate=stage is title.samples,
        estimate=_estimate(title, title.samples) if title.samples else None,
        command=ffmpeg_command(request, title.source, title.clip, setting),
        probes=probes,
        notes=list(dict.fromkeys(filter(None, notes))),
    )
