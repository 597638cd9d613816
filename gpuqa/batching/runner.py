"""Running a batch: score the pairs that the folder lacks, and store each as it finishes."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from gpuqa.batching.ledger import Ledger, fingerprint, frames_file, open_ledger
from gpuqa.batching.pairs import FilePair, PairList, match_folders, read_pairs
from gpuqa.batching.pool import BatchPool
from gpuqa.batching.results import SUMMARY, SUMMARY_NAME, Batch, PairResult, write_summary
from gpuqa.batching.task import CompareTask
from gpuqa.core.errors import GpuqaError
from gpuqa.core.output_kinds import REPORT
from gpuqa.core.outputs import StrPath, check_outputs
from gpuqa.core.version import __version__
from gpuqa.core.workers.interface import Executor, Failure, pickled_if_possible
from gpuqa.experiment.executors import choose_executor
from gpuqa.metrics.interface import Column, Metric
from gpuqa.scoring.files import DEFAULT_METRICS, check_pairing, find_metrics
from gpuqa.scoring.results import Comparison
from gpuqa.video.devices.choice import may_use_gpu
from gpuqa.video.devices.readiness import has_gpu
from gpuqa.video.limits import check_threads

# Of one reference in one task. Each has a decoder, and all are lost if the batch is killed meanwhile.
_MOST_DISTORTED = 8


def batch(
    pairs: StrPath | Iterable[tuple[StrPath, StrPath]],
    distorted: StrPath | None = None,
    *,
    out: StrPath,
    metrics: str | Iterable[str] = DEFAULT_METRICS,
    metric_options: Mapping[str, Mapping[str, Any]] | None = None,
    planes: str = "yuv",
    device: str = "auto",
    backend: str = "auto",
    batch_size: int | None = None,
    threads: int | None = None,
    nvdec: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **pairing: Any,
) -> Batch:
    """Score a table of pairs, a list of (reference, distorted), or two folders, into the folder `out`.

    The other keywords are those of `compare`. `progress` is called with the pairs done and the total.

    The result has `results`, `failures`, `unpaired` and `reused`. Each of `results` has `reference`,
    `distorted`, `frames`, `bitrate_kbps`, `summary`, `notes`, `frames_file`, and an `error` if the pair could
    not be scored.
    """
    chosen, folder = find_metrics(metrics), Path(out)
    given = {name: dict(options) for name, options in (metric_options or {}).items()}
    for metric in find_metrics(list(given)) if given else ():
        metric.resolve_options(given[metric.name])
    check_threads(threads)
    options = {"metric_options": given, "planes": planes, "backend": backend, "nvdec": nvdec}
    options |= asdict(check_pairing(pairing))
    settings = _settings(chosen, options, given)
    if nvdec and device == "auto" and not (scheduler or has_gpu()):
        raise GpuqaError("--nvdec needs an NVIDIA GPU, and this machine has none; leave it out")
    local = partial(BatchPool, jobs, str(device))
    with choose_executor(scheduler, str(device), local, jobs=jobs) as executor:  # First, as workers start up.
        listed = _list_pairs(pairs, distorted, folder)
        check_outputs([(folder / SUMMARY_NAME, SUMMARY), (folder / "report.html", REPORT)])
        with open_ledger(folder) as ledger:
            run = _Run(folder, ledger, listed.pairs, settings)
            sent = {each.name: b"" if scheduler else pickled_if_possible(each) for each in chosen}
            template = CompareTask("", [], sent, options | {"batch_size": batch_size, "threads": threads})
            run.score(
                executor, template, bool(scheduler) or may_use_gpu(device), progress or (lambda *_: None)
            )
            results = [run.results[pair] for pair in listed.pairs]
            found = Batch(results, _columns(chosen, results), run.reused, listed.unpaired, listed.notes)
            write_summary(found, folder)
    return found


def _list_pairs(pairs: Any, distorted: StrPath | None, folder: Path) -> PairList:
    if distorted is not None:
        return match_folders(pairs, distorted, folder)
    if isinstance(pairs, str | os.PathLike):
        check_outputs([(folder / SUMMARY_NAME, SUMMARY)], [pairs])
        return read_pairs(pairs)
    if listed := [FilePair(*map(os.fspath, pair)) for pair in pairs]:
        return PairList(listed)
    raise GpuqaError("the list of pairs is empty; give at least one")


def _settings(
    metrics: list[Metric], options: Mapping[str, Any], given: Mapping[str, Mapping[str, Any]]
) -> str:
    """All that decides the scores, apart from the two videos. An option may name a file, such as a model."""
    values = [str(value) for each in given.values() for value in each.values()]
    files = [fingerprint(value) for value in values if os.path.isfile(value)]  # noqa: PTH113 - never raises
    return repr(
        (__version__, [(each.name, each.version) for each in metrics], sorted(options.items()), files)
    )


def _columns(metrics: list[Metric], results: list[PairResult]) -> tuple[Column, ...]:
    present = {name for each in results for name in each.summary}
    return tuple(column for each in metrics for column in each.possible_columns() if column.name in present)


class _Run:
    def __init__(self, folder: Path, ledger: Ledger, pairs: list[FilePair], settings: str) -> None:
        self._folder, self._ledger, stamp = folder, ledger, cache(fingerprint)
        self._inputs = {
            pair: hashlib.sha256(repr((settings, *map(stamp, pair))).encode()).hexdigest() for pair in pairs
        }
        stored = ((pair, ledger.find(pair, inputs)) for pair, inputs in self._inputs.items())
        self.results = {pair: result for pair, result in stored if result}
        self.reused = sum(pair in self.results for pair in pairs)

    def score(
        self, executor: Executor, template: CompareTask, spread: bool, progress: Callable[[int, int], None]
    ) -> None:
        """With `spread`, every worker has cores or a GPU of its own, which matters more than one decode."""
        missing = [pair for pair in self._inputs if pair not in self.results]
        if not missing:
            return
        self._ledger.forget(missing)
        workers, before = executor.workers, len(self.results)
        groups = list(_groups(missing, min(_MOST_DISTORTED, -(-len(missing) // (workers if spread else 1)))))
        progress(0, len(missing))
        while groups:
            threads = template.options["threads"] or max(1, workers // len(groups))
            template = template._replace(options={**template.options, "threads": threads})
            tasks = {id(task): (task, group) for group in groups for task in [_task(template, group)]}
            groups = []
            with closing(executor.run(task for task, _ in tasks.values())) as results:
                for finished in results:
                    for task, result in finished:
                        groups += self._take(tasks[id(task)][1], result)
                    progress(len(self.results) - before, len(missing))

    def _take(self, group: list[FilePair], result: list[Comparison] | Failure) -> list[list[FilePair]]:
        """Record a task's result, and give the groups that need another try."""
        if not isinstance(result, Failure):
            for pair, comparison in zip(group, result, strict=True):
                self._store(pair, comparison)
            return []
        if result.fatal:
            raise GpuqaError(result.message)
        if len(group) == 1:
            self.results[group[0]] = PairResult(*group[0], error=_as_given(result.message, group[0]))
            return []
        named = [pair for pair in group if result.message.startswith(f"{_whole(pair.distorted)}: ")][:1]
        return [named, [pair for pair in group if pair not in named]] if named else [[pair] for pair in group]

    def _store(self, pair: FilePair, comparison: Comparison) -> None:
        (one,), name = comparison.results, frames_file(pair)
        notes = [_as_given(note, pair) for note in one.notes]
        replace(comparison, results=[replace(one, path=pair.distorted)]).write_csv(self._folder / name)
        result = PairResult(*pair, one.frames, one.bitrate_kbps, one.summary, notes, frames_file=name)
        self._ledger.add(result, self._inputs[pair])
        self.results[pair] = result


def _groups(pairs: list[FilePair], size: int) -> Iterator[list[FilePair]]:
    by_reference = defaultdict(list)
    for pair in pairs:
        by_reference[pair.reference].append(pair)
    for members in by_reference.values():
        yield from (members[start : start + size] for start in range(0, len(members), size))


def _task(template: CompareTask, group: list[FilePair]) -> CompareTask:
    return template._replace(
        reference=_whole(group[0].reference), distorted=[_whole(each.distorted) for each in group]
    )


def _as_given(message: str, pair: FilePair) -> str:
    for path in pair:
        message = message.replace(_whole(path), path)
    return message


def _whole(path: str) -> str:
    """Workers may have another working folder."""
    return str(Path(path).absolute())
