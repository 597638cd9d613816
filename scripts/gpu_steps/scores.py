"""Checking that `compare` and `batch` give the CPU's scores."""

import csv
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from unittest import mock

from . import judging
from .commands import inputs_of
from .judging import Document
from .needs import usable_metrics
from .plan import MAIN_METRICS, Job
from .step import Row, Settings, verdict

_TURNS_TO_SPLIT = 6


def check_compare(settings: Settings, clips: Sequence[str], metrics: str, nvdec: bool) -> Iterator[Row]:
    return _check(settings, clips, metrics, nvdec, lambda flags: [judging.run_compare([*clips, *flags])[0]])


def check_batch(settings: Settings, clips: Sequence[str], metrics: str, nvdec: bool) -> Iterator[Row]:
    return _check(settings, clips, metrics, nvdec, lambda flags: _run_batch(settings, clips, flags))


def check_segments(settings: Settings, clips: tuple[str, ...]) -> Iterator[Row]:
    """Three workers on the device against one pass on it, which must agree to the last digit."""
    metrics, left_out = usable_metrics(MAIN_METRICS)
    yield from left_out
    frames = _TURNS_TO_SPLIT * settings.turn
    with inputs_of(settings, Job(clips, {}), frames) as inputs:
        words = [*inputs, *judging.flags(settings.device, metrics, frames)]
        whole, split = (judging.run_compare([*words, "--jobs", jobs])[0] for jobs in "13")
    fault = judging.fallback(split, settings.device, nvdec=False) or judging.difference(split, whole)
    fault = fault or (
        None if split == whole else "segments and one pass differ in their last digits or notes"
    )
    yield verdict(fault) | {"metrics": metrics, "frames": frames}


def _check(
    settings: Settings, clips: Sequence[str], metrics: str, nvdec: bool,
    run: Callable[[list[str]], list[Document]],
) -> Iterator[Row]:  # fmt: skip
    metrics, left_out = usable_metrics(metrics)
    yield from left_out
    expected, _ = judging.run_compare([*clips, *judging.flags("cpu", metrics, settings.turn)])
    parts = run(judging.flags(settings.device, metrics, settings.turn, nvdec))
    found = {"results": [result for part in parts for result in part["results"]]}
    faults = [judging.fallback(part, settings.device, nvdec) for part in parts]
    fault = next(filter(None, faults), None) or judging.difference(found, expected)
    errors = {} if fault else {"largest_errors": judging.largest_errors(found, expected)}
    yield verdict(fault) | {"metrics": metrics, "frames": settings.turn} | errors


def _run_batch(settings: Settings, clips: Sequence[str], flags: Sequence[str]) -> list[Document]:
    """A batch's files do not say where each pair was scored, so this watches what it saves."""
    from gpuqa.cli.main import run
    from gpuqa.scoring.results import Comparison

    folder, (ref, *distorted) = Path(tempfile.mkdtemp(dir=settings.folder)), map(settings.path, clips)
    table = folder / "pairs.csv"
    with table.open("w", newline="") as file:
        csv.writer(file).writerows([("reference", "distorted"), *((ref, each) for each in distorted)])
    words = ["batch", str(table), "--out", str(folder / "out"), "--jobs", "2", *flags]
    print("gpuqa", *words)
    with mock.patch.object(
        Comparison, "write_csv", autospec=True, side_effect=Comparison.write_csv
    ) as saving:
        if status := run(words):
            raise RuntimeError(f"gpuqa batch exited with status {status}; see the log")
    saved = [call.args[0] for call in saving.call_args_list]
    saved.sort(key=lambda each: distorted.index(Path(each.results[0].path)))
    return [each.to_dict() for each in saved]
