"""Spreading trials and encodes over worker processes, since their loops over macroblocks hold the GIL."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from gpuqa.core import GpuqaError, core_count
from gpuqa.jobs import Failure, LocalPool

Result = TypeVar("Result")

_WORTH_A_POOL = 1000  # Macroblocks. On fewer, the work ends before the workers have loaded torch.


class _Call(NamedTuple):
    number: int
    function: Callable[[], Any]

    def run(self, worker: object) -> Any:
        return self.function()


class Workers(ExitStack):
    def __init__(self, jobs: int | None, progress: bool) -> None:
        super().__init__()
        self._jobs, self._progress = jobs, progress
        self._pool: LocalPool | None = None

    def start(self, macroblocks: int) -> None:
        """Until this is called, and for one job, the work is done in this process."""
        jobs = self._jobs or (core_count() if macroblocks >= _WORTH_A_POOL else 1)
        if jobs > 1:
            self._pool = self.enter_context(LocalPool(jobs, device="cpu", preload=["torch"]))

    def shown(self, results: Iterable[Result], label: str, total: int) -> Iterable[Result]:
        return tqdm(results, label, total, leave=False, disable=None if self._progress else True)

    def map(self, calls: Sequence[Callable[[], Result]], label: str, *, here: bool = False) -> list[Result]:
        if here or self._pool is None:
            return list(self.shown((call() for call in calls), label, len(calls)))
        results = dict(self.shown(_finished(self._pool, calls), label, len(calls)))
        return [results[number] for number in range(len(calls))]


def _finished(pool: LocalPool, calls: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result]]:
    for finished in pool.run(_Call(*call) for call in enumerate(calls)):
        for call, result in finished:
            if isinstance(result, Failure):
                raise GpuqaError(result.message)
            yield call.number, result
