"""The same tasks on a Dask cluster."""

import hashlib
import itertools
import os
import queue
import secrets
import shutil
import socket
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import BaseFileLock, FileLock, Timeout

from gpuqa.core.errors import GpuqaError
from gpuqa.core.workers.interface import (
    AnyTask,
    Executor,
    Failure,
    Results,
    Task,
    execute,
    pickled,
    use_one_thread,
)
from gpuqa.video.devices.choice import may_use_gpu

if TYPE_CHECKING:
    from gpuqa.experiment.work.workspace import Workspace

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 2  # At the cluster's size, which can change.
_SECONDS_FOR_A_RESTART = 60
_TASKS_PER_THREAD = 2
_KILLED = Failure("every worker that tried it died: the encoder crashed, or memory ran out")

# On a worker: for each thread, the run that it last served and its workspace.
_WORKSPACES: dict[int, tuple[str, "Workspace"]] = {}
_PLACES: dict[int, tuple[int, BaseFileLock]] = {}


class _Job:
    """A task bound to its run. It travels as bytes, so the scheduler need not load torch to pass it on."""

    def __init__(self, task: Task, run: str, device: str) -> None:
        self._task, self._run, self._device = pickled(task), run, device

    def __call__(self) -> Any:
        from distributed import get_worker

        from gpuqa.experiment.work.workspace import Workspace

        thread = threading.get_ident()
        run, workspace = _WORKSPACES.get(thread, ("", None))
        if workspace is None or run != self._run:
            if workspace:
                workspace.clear()
            worker = get_worker()
            place = _place(worker) if may_use_gpu(self._device) else 0
            workspace = Workspace(_scratch(worker, self._run) / str(thread), self._device, place)
            _WORKSPACES[thread] = self._run, workspace
        use_one_thread()
        return execute(self._task, workspace)


def _place(dask_worker: Any) -> int:
    """This thread's number among those on its host that see the same GPUs. Its lock ends with the worker."""
    thread, folder = threading.get_ident(), Path(dask_worker.local_directory).parent
    gpus = hashlib.sha256(repr((socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES"))).encode())
    place = 0
    while thread not in _PLACES:
        lock = FileLock(folder / f"gpuqa-{gpus.hexdigest()[:12]}-{place}.lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            place += 1
            continue
        except (OSError, NotImplementedError):  # A disk without locks.
            pass
        _PLACES[thread] = place, lock
    return _PLACES[thread][0]


def _scratch(dask_worker: Any, run: str) -> Path:
    return Path(dask_worker.local_directory) / f"gpuqa-{run}"


def _clear_scratch(run: str, dask_worker: Any) -> None:
    shutil.rmtree(_scratch(dask_worker, run), ignore_errors=True)


class DaskCluster(Executor):
    """The workers of the scheduler at `address`, which can also be a cluster object or a `Client`."""

    def __init__(self, address: Any, *, device: str = "auto") -> None:
        try:
            from distributed import Client
        except ImportError:
            raise GpuqaError(
                "--scheduler needs Dask; install it with: pip install 'gpuqa[cluster]'"
            ) from None
        if not address:  # Dask would start a cluster of its own.
            raise GpuqaError("the scheduler's address is empty; give one, as tcp://HOST:8786")
        self._address, self._device, self._run = address, device, secrets.token_hex(6)
        self._client = address
        try:
            if not isinstance(address, Client):
                self._client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise GpuqaError(
                f"{address}: no Dask scheduler answers; start one with `dask scheduler`"
            ) from error

    @property
    def workers(self) -> int:
        return sum(self._wait_for_workers().values())

    def _threads(self) -> dict[str, int]:
        try:
            return self._client.nthreads()
        except Exception as error:  # Dask's errors for a lost scheduler are of many types.
            raise self._lost() from error

    def _lost(self) -> GpuqaError:
        return GpuqaError(f"{self._address}: the scheduler is gone; restart it, then run again to resume")

    def run(self, tasks: Iterable[AnyTask], *, alone: bool = False) -> Results[AnyTask]:
        waiting, suspects = iter(tasks), list[AnyTask]()
        if (first := next(waiting, None)) is None:
            return
        hosts = self._hosts()[:1] if alone else None
        for finished in self._stream(itertools.chain([first], waiting), alone, hosts):
            suspects += [task for task, result in finished if result is _KILLED]
            yield [(task, result) for task, result in finished if result is not _KILLED]
        # Dask blames every task that a dying worker held. One at a time, only the guilty fail again.
        yield from self._stream(iter(suspects), True, hosts)

    def _wait_for_workers(self) -> dict[str, int]:
        if not self._threads():
            warnings.warn("the scheduler has no workers yet; waiting for one", stacklevel=1)
        while not (threads := self._threads()):
            time.sleep(_SECONDS_BETWEEN_LOOKS / 10)
        return threads

    def _hosts(self) -> list[str]:
        from distributed.comm.addressing import get_address_host

        return sorted(map(get_address_host, self._wait_for_workers()))

    def _wait_for_host(self, host: str) -> None:
        """Long enough for a worker to restart. Times from another host would not compare."""
        deadline = time.monotonic() + _SECONDS_FOR_A_RESTART
        while host not in self._hosts():
            if time.monotonic() >= deadline:
                raise GpuqaError(
                    f"{host}: this worker left during the timing runs; run again, with --retime if it is gone"
                )
            time.sleep(_SECONDS_BETWEEN_LOOKS / 10)

    def _stream(self, tasks: Iterator[AnyTask], alone: bool, hosts: list[str] | None) -> Results[AnyTask]:
        in_flight: dict[Any, AnyTask] = {}
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        room, next_look = 1, 0.0
        try:
            while True:
                if time.monotonic() >= next_look:
                    room = 1 if alone else _TASKS_PER_THREAD * sum(self._wait_for_workers().values())
                    for host in hosts or ():
                        self._wait_for_host(host)
                    next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
                for task in itertools.islice(tasks, max(room - len(in_flight), 0)):
                    job, key = _Job(task, self._run, self._device), f"gpuqa-{secrets.token_hex(16)}"
                    future = self._client.submit(job, key=key, workers=hosts)
                    in_flight[future] = task
                    future.add_done_callback(done.put)
                if not in_flight:
                    return
                with suppress(queue.Empty):
                    ready = [done.get(timeout=_SECONDS_BETWEEN_LOOKS)]
                    ready += [done.get() for _ in range(done.qsize())]
                    yield [(in_flight.pop(future), self._result(future)) for future in ready]
        finally:
            for future in in_flight:
                future.release()

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return _KILLED
        except BaseException as error:
            if future.cancelled():
                raise self._lost() from error
            if not isinstance(error, Exception):
                raise
            return Failure(
                f"a worker cannot run gpuqa ({error!r}); install the same version on every machine",
                fatal=True,
            )
        finally:
            future.release()

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone, and Dask clears a worker's folder at its end.
            self._client.run(_clear_scratch, self._run, on_error="ignore")
        if self._client is not self._address:
            self._client.close()
