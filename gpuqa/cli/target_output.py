"""What `gpuqa target` prints."""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path

from gpuqa.cli.console import print_line, print_notes, print_table, printable
from gpuqa.cli.run_output import bytes_text
from gpuqa.core.wording import counted
from gpuqa.targeting.finding import OnProbe
from gpuqa.targeting.goal import Goal
from gpuqa.targeting.request import Request
from gpuqa.targeting.results import Answer, Probe


def _score(goal: Goal, score: float | None) -> str:
    """To about a fiftieth of the tolerance."""
    return f"{score:.{min(max(2, math.ceil(-math.log10(goal.tolerance / 25 or 1e-4))), 8)}f}"


def probe_printer(goal: Goal) -> OnProbe:
    def show(source: Path, probe: Probe) -> None:
        if not probe.reused:
            print_notes([f"{source} at {probe.quality:g}: {goal.name} {_score(goal, probe.score)}"], "probe")

    return show


def print_answers(request: Request, answers: Sequence[Answer], *, quietly: bool) -> None:
    goal, found = request.goal, [each for each in answers if not each.error]
    print_notes(dict.fromkeys(note for each in answers for note in each.notes))
    for at, answer in enumerate([] if quietly else found):
        print_line(printable(f"{answer.source}") if not at else f"\n{printable(answer.source)}")
        _print_probes(goal, answer.probes)
        _print_answer(request, answer)
    if len(found) > 1 and not quietly:
        print_line()
        print_table(
            ["file", "setting", goal.name, "kbit/s", "size", "reached"], (_row(goal, each) for each in found)
        )
    print_notes(dict.fromkeys(each.error for each in answers if each.error), "error")
    for answer in (each for each in found if not each.reached):
        nearest = f"the nearest is {_score(goal, answer.score)}, at {answer.quality:g}"
        print_notes([f"{answer.source}: {goal.name} {goal.value:g} cannot be reached; {nearest}"], "failed")


def _row(goal: Goal, answer: Answer) -> list[str]:
    about = "~" if answer.is_estimate else ""
    numbers = _score(goal, answer.score), f"{answer.bitrate_kbps:,.0f}", bytes_text(answer.size_bytes or 0)
    return [
        answer.source,
        f"{answer.quality:g}",
        *(about + each for each in numbers),
        "yes" if answer.reached else "no",
    ]


def _print_probes(goal: Goal, probes: Sequence[Probe]) -> None:
    rows = (
        [
            (counted(each.samples, "sample") if each.samples else "whole")
            + (", stored" if each.reused else ""),
            *(f"{each.quality:g}", _score(goal, each.score), f"{each.bitrate_kbps:,.1f}"),
        ]
        for each in probes
    )
    print_table(["probe of", "setting", goal.name, "kbit/s"], rows)


def _print_answer(request: Request, answer: Answer) -> None:
    goal, estimate = request.goal, answer.estimate
    score, size = _score(goal, answer.score), bytes_text(answer.size_bytes or 0)
    if estimate and answer.is_estimate:
        score += f" +- {_score(goal, estimate.score_margin)} (95% interval, from samples)"
        size += f" +- {estimate.bitrate_margin_kbps / estimate.bitrate_kbps:.0%}"
    label = "Setting" if answer.reached else "Nearest"
    print_line(printable(f"{label}: {request.encoder} at {answer.quality:g} gives {goal.name} {score}"))
    if estimate and not answer.is_estimate:
        said = f"{_score(goal, estimate.score)} +- {_score(goal, estimate.score_margin)}"
        print_line(
            f"Samples: at {estimate.quality:g} they predicted {said} and {estimate.bitrate_kbps:,.0f} kbit/s"
        )
    print_line(f"Size:    {size} of video, at {answer.bitrate_kbps:,.0f} kbit/s")
    if answer.command:
        print_line(printable(shlex.join(answer.command)))
