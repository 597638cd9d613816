"""What `gpuqa target` prints."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpuqa.cli.console import print_line, print_notes, print_table, printable
from gpuqa.cli.run_output import bytes_text
from gpuqa.core import counted
from gpuqa.targeting import Answer, Goal, Probe, Request


def _score(goal: Goal, score: float | None) -> str:
    """To about a fiftieth of the tolerance."""
    return f"{score:.{min(max(2, math.ceil(-math.log10(goal.tolerance / 25 or 1e-4))), 8)}f}"


def _with_margin(goal: Goal, score: float | None, margin: float | None) -> str:
    return _score(goal, score) + ("" if margin is None else f" +- {_score(goal, margin)}")


def _goal_of(request: Request, answer: Answer) -> Goal:
    return replace(request.goal, statistic=answer.statistic)


def print_probe(source: Path, goal: Goal, probe: Probe) -> None:
    if not probe.reused:
        score = _with_margin(goal, probe.score, probe.score_margin) + " from samples" * bool(probe.samples)
        print_notes([f"{source} at {probe.quality:g}: {goal.name} {score}"], "probe")


def print_answers(request: Request, answers: Sequence[Answer], *, quietly: bool) -> None:
    found = [answer for answer in answers if not answer.error]
    print_notes(dict.fromkeys(note for answer in answers for note in answer.notes))
    for at, answer in enumerate([] if quietly else found):
        print_line(printable(f"{answer.source}") if not at else f"\n{printable(answer.source)}")
        _print_probes(_goal_of(request, answer), answer.probes)
        _print_answer(request, answer)
    if len(found) > 1 and not quietly:
        print_line()
        header = ["file", "setting", request.goal.name, "kbit/s", "size", "reached"]
        print_table(header, (_row(request.goal, answer) for answer in found))
    print_notes(dict.fromkeys(answer.error for answer in answers if answer.error), "error")
    for answer in (answer for answer in found if not answer.reached):
        goal = _goal_of(request, answer)
        score = "an estimated " * answer.is_estimate + _score(goal, answer.score)
        nearest = f"the nearest is {score}, at {answer.quality:g}"
        print_notes([f"{answer.source}: {goal.name} {goal.value:g} cannot be reached; {nearest}"], "failed")


def _row(goal: Goal, answer: Answer) -> list[str]:
    about = "~" if answer.is_estimate else ""
    score = _score(goal, answer.score) + f" ({answer.statistic})" * (answer.statistic != goal.statistic)
    numbers = score, f"{answer.bitrate_kbps:,.0f}", bytes_text(answer.size_bytes or 0)
    return [
        answer.source,
        f"{answer.quality:g}",
        *(about + number for number in numbers),
        ("yes" if answer.reached else "no") + " (estimate)" * answer.is_estimate,
    ]


def _print_probes(goal: Goal, probes: Sequence[Probe]) -> None:
    rows = (
        [
            (counted(probe.samples, "sample") if probe.samples else "whole")
            + (", stored" if probe.reused else ""),
            f"{probe.quality:g}",
            _with_margin(goal, probe.score, probe.score_margin),
            f"{probe.bitrate_kbps:,.1f}",
        ]
        for probe in probes
    )
    print_table(["probe of", "setting", goal.name, "kbit/s"], rows)


def _print_answer(request: Request, answer: Answer) -> None:
    goal, estimate = _goal_of(request, answer), answer.estimate
    setting, size = f"{request.encoder} at {answer.quality:g}", bytes_text(answer.size_bytes or 0)
    if estimate and answer.is_estimate:
        score = _with_margin(goal, estimate.score, estimate.score_margin)
        margin = estimate.bitrate_margin_kbps / estimate.bitrate_kbps
        lines = [f"Estimate: {setting} should give {goal.name} {score} (95% interval, from samples)"]
        if answer.reached:
            lines.append(
                f"          That whole interval passes {goal.value:g}. --verify encodes the whole video, and "
                "finds the setting that just does."
            )
        lines.append(f"Size:     about {size} +- {margin:.0%} of video, at {answer.bitrate_kbps:,.0f} kbit/s")
    else:
        label = "Setting" if answer.reached else "Nearest"
        lines = [f"{label}: {setting} gives {goal.name} {_score(goal, answer.score)}"]
        if estimate:
            said = _with_margin(goal, estimate.score, estimate.score_margin)
            lines.append(
                f"Samples: at {estimate.quality:g} they predicted {said} and "
                f"{estimate.bitrate_kbps:,.0f} kbit/s"
            )
        lines.append(f"Size:    {size} of video, at {answer.bitrate_kbps:,.0f} kbit/s")
    for line in lines:
        print_line(printable(line))
    if answer.command:
        print_line(printable(shlex.join(answer.command)))
