"""Running a batch: score the pairs that the folder lacks, and store each as it finishes."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from gpuqa.batching.folders import match_folders, single_files
from gpuqa.batching.keys import Keys
from gpuqa.batching.ledger import Ledger, frames_file, open_ledger
from gpuqa.batching.outdated import FirstPipeline
from gpuqa.batching.pairs import FilePair, PairList, is_missing, read_pairs
from gpuqa.batching.preloading import worker_modules
from gpuqa.batching.results import SUMMARY, SUMMARY_NAME, Batch, PairResult, write_summary
from gpuqa.batching.task import CompareTask
from gpuqa.core import PIPELINE_VERSION, REPORT, GpuqaError, Message, StrPath, as_text, check_outputs
from gpuqa.devices import has_gpu, may_use_gpu
from gpuqa.jobs import Executor, Failure, open_executor, pickled_plugin
from gpuqa.metrics import Column, Metric, find_metrics
from gpuqa.operations import BACKENDS
from gpuqa.scoring import DEFAULT_METRICS, Comparison, check_pairing, measured_again
from gpuqa.video import check_threads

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
    `distorted`, `frames`, `bitrate_kbps`, `summary`, `notes`, `read_as`, `frames_file`, and an `error` if
    the pair could not be scored. Its `score(column)` is the mean, or `global` where frames with no error
    lift that.
    """
    chosen, folder = find_metrics(metrics), Path(out)
    given = {name: dict(options) for name, options in (metric_options or {}).items()}
    for metric in find_metrics(list(given)) if given else ():
        metric.resolve_options(given[metric.name])
    check_threads(threads)
    options = {"metric_options": given, "planes": planes, "backend": backend, "nvdec": nvdec}
    options |= asdict(check_pairing(pairing))
    if backend != "auto":
        BACKENDS.get(backend)
    if nvdec and device == "auto" and not (scheduler or has_gpu()):
        raise GpuqaError("--nvdec needs an NVIDIA GPU, and this machine has none; leave it out")
    # First, so that the workers start up meanwhile.
    with open_executor(scheduler, str(device), worker_modules(str(device)), jobs) as executor:
        needs_reference = any(metric.needs_reference for metric in chosen)
        found, keys = _list_pairs(pairs, distorted, folder, options, needs_reference), Keys(chosen, options)
        first = FirstPipeline(folder, options, chosen)
        check_outputs([(folder / SUMMARY_NAME, SUMMARY), (folder / "report.html", REPORT)])
        with open_ledger(folder) as ledger:
            _refuse_if_all_are_away(found.pairs, ledger)
            run = _Run(folder, ledger, found.pairs, keys, first)
            sent = {metric.name: pickled_plugin(metric) for metric in chosen}
            template = CompareTask("", [], sent, options | {"batch_size": batch_size, "threads": threads})
            run.score(
                executor, template, bool(scheduler) or may_use_gpu(device), progress or (lambda *_: None)
            )
            results = [run.results[pair] for pair in found.pairs]
            columns, notes = _columns(chosen, results), found.notes + run.notes
            outcome = Batch(results, columns, run.reused, found.unpaired, notes, found.unencoded)
            write_summary(outcome, folder)
    return outcome


def _list_pairs(
    pairs: Any, distorted: StrPath | None, folder: Path, options: Mapping[str, Any], needs_reference: bool
) -> PairList:
    if distorted is not None:
        found = match_folders(pairs, distorted, folder)
        note = "its files are taken as references, and are not scored; give a folder alone to score it"
        found.notes += [] if needs_reference else [Message("taken_as_reference", pairs, note)]
        return found
    if isinstance(pairs, str | os.PathLike):
        if not needs_reference and Path(pairs).is_dir():
            return single_files(pairs, folder)
        check_outputs([(folder / SUMMARY_NAME, SUMMARY)], [pairs])
        return read_pairs(pairs, options)
    if given := [FilePair(*map(os.fspath, pair)) for pair in pairs]:
        return PairList(given)
    raise GpuqaError("the list of pairs is empty; give at least one")


def _refuse_if_all_are_away(pairs: list[FilePair], ledger: Ledger) -> None:
    """As when a disk is not mounted. A summary of nothing but errors would replace the real one."""
    if all(any(map(is_missing, pair)) for pair in pairs) and any(map(ledger.find, pairs)):
        raise GpuqaError(
            f"{next(filter(is_missing, pairs[0]))}: no such file, and every pair lacks a file; the stored "
            "results are kept, so bring the files back and run again"
        )


def _columns(metrics: list[Metric], results: list[PairResult]) -> tuple[Column, ...]:
    present = {name for result in results for name in result.summary}
    return tuple(
        column for metric in metrics for column in metric.possible_columns() if column.name in present
    )


class _Run:
    def __init__(
        self, folder: Path, ledger: Ledger, pairs: list[FilePair], keys: Keys, first: FirstPipeline
    ) -> None:
        self._folder, self._ledger = folder, ledger
        self.results: dict[FilePair, PairResult] = {}
        self._keys: dict[FilePair, str] = {}  # Of the pairs to score, from before their files are read.
        self._doubts: list[str] = []
        for pair in dict.fromkeys(pairs):
            if gone := next(filter(is_missing, pair), None):
                self.results[pair] = PairResult(*pair, error=f"{gone}: no such file; check the path")
            elif stored := self._reusable(pair, keys, first):
                self.results[pair] = stored
            else:
                self._keys[pair] = keys.of(pair)
        self.reused = sum(pair in self.results and not self.results[pair].error for pair in pairs)

    def _reusable(self, pair: FilePair, keys: Keys, first: FirstPipeline) -> PairResult | None:
        if not (stored := self._ledger.find(pair)):
            return None
        if stored.pipeline >= PIPELINE_VERSION:
            return stored.result if stored.key == keys.of(pair) else None
        if stored.key != keys.in_first_format(pair):
            return None
        unknown = "a plug-in or a filter's file that may have changed" * keys.covers_more_than_first_format
        if doubt := unknown or first.doubt(stored.result):
            self._doubts.append(doubt)
            return None
        result = first.completed(stored.result)
        self._ledger.add(result, keys.of(pair))  # Today's pipeline would give the same.
        return result

    @property
    def notes(self) -> list[str]:
        return [measured_again(len(self._doubts), "pair", self._doubts)] if self._doubts else []

    def score(
        self, executor: Executor, template: CompareTask, spread: bool, progress: Callable[[int, int], None]
    ) -> None:
        """With `spread`, every worker has cores or a GPU of its own, which matters more than one decode."""
        if not (missing := list(self._keys)):
            return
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
        named = [pair for pair in group if result.message.file == _whole(pair.distorted)][:1]
        return [named, [pair for pair in group if pair not in named]] if named else [[pair] for pair in group]

    def _store(self, pair: FilePair, comparison: Comparison) -> None:
        (scored,), name = comparison.results, frames_file(pair)
        notes = [_as_given(note, pair) for note in scored.notes]
        self._ledger.forget(pair)
        replace(comparison, results=[replace(scored, path=as_text(pair.distorted))]).write_csv(
            self._folder / name
        )
        result = PairResult(
            *pair,
            scored.frames,
            scored.bitrate_kbps,
            scored.summary,
            [*notes],
            frames_file=name,
            note_codes=scored.note_codes,
            read_as=scored.read_as,
        )
        self._ledger.add(result, self._keys[pair])
        self.results[pair] = result


def _groups(pairs: list[FilePair], size: int) -> Iterator[list[FilePair]]:
    by_reference = defaultdict(list)
    for pair in pairs:
        by_reference[pair.reference].append(pair)
    for members in by_reference.values():
        yield from (members[start : start + size] for start in range(0, len(members), size))


def _task(template: CompareTask, group: list[FilePair]) -> CompareTask:
    return template._replace(
        reference=_whole(group[0].reference), distorted=[_whole(pair.distorted) for pair in group]
    )


def _as_given(message: Message, pair: FilePair) -> Message:
    for path in pair:
        message = message.with_path(_whole(path), path)
    return message


def _whole(path: str) -> str:
    """Workers may have another working folder."""
    return str(Path(path).absolute())
