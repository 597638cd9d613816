"""A pool of long-lived worker processes on this machine.

The standard library's pools cannot serve: one crashed worker breaks the whole of `ProcessPoolExecutor`, and
hangs `multiprocessing.Pool`.
"""

import multiprocessing
import os
import secrets
import shutil
import signal
import sys
import tempfile
import threading
import time
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, cast

from gpuqa.core.errors import GpuqaError
from gpuqa.core.machine import core_count
from gpuqa.core.outputs import StrPath
from gpuqa.core.programs import describe_exit
from gpuqa.core.workers.interface import AnyTask, Executor, Failure, Results, pickled
from gpuqa.core.workers.process import serve
from gpuqa.core.workers.recovery import Gpu, GpuRecovery

_MAX_JOBS = 1024
_SECONDS_TO_STOP = 2
_MOST_WAITED_FOR = 60
_SAFE_PATH = "PYTHONSAFEPATH"
_starting = threading.Lock()


def _start_context(preload: Sequence[str]) -> Any:
    """Starts the fork server at once, so that it loads those modules while the coordinator plans."""
    if sys.platform != "linux":  # Elsewhere it is unsafe to fork once torch is loaded.
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver, resource_tracker

    forkserver.set_forkserver_preload([serve.__module__, *preload])
    with _starting_processes():
        resource_tracker.ensure_running()
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # Or Ctrl-C prints its traceback.
        try:
            forkserver.ensure_running()
        except ChildProcessError:  # This process was forked from the one that owns the server.
            return multiprocessing.get_context("spawn")
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return multiprocessing.get_context("forkserver")


@contextmanager
def _starting_processes() -> Iterator[None]:
    """Keep a new process from running the user's script again, and from importing from the working folder.

    What tasks need of that script goes by cloudpickle.
    """
    this = multiprocessing.current_process()
    with _starting:
        main, safe_path, is_daemon = sys.modules["__main__"], os.environ.get(_SAFE_PATH), this.daemon
        sys.modules["__main__"], os.environ[_SAFE_PATH] = types.ModuleType("__main__"), "1"
        # Python allows a daemon no children, lest they be orphaned. Ours stop by themselves when they are.
        this._config["daemon"] = False  # type: ignore[attr-defined]
        try:
            yield
        finally:
            sys.modules["__main__"], this._config["daemon"] = main, is_daemon  # type: ignore[attr-defined]
            del os.environ[_SAFE_PATH]
            os.environ.update({} if safe_path is None else {_SAFE_PATH: safe_path})


def _ready(connections: list[Connection]) -> list[Connection]:
    """Wait until some have a message. Windows can wait for only 63 at a time."""
    groups = [connections[at : at + _MOST_WAITED_FOR] for at in range(0, len(connections), _MOST_WAITED_FOR)]
    timeout = None if len(groups) == 1 else 0.005
    while not (ready := [each for group in groups for each in wait(group, timeout)]):
        pass
    return cast(list[Connection], ready)


class _Worker:
    def __init__(self, context: Any, folder: Path, gpu: Gpu | None, *setup: Any) -> None:
        self.folder, self.gpu = folder, gpu
        self.connection, theirs = context.Pipe()
        arguments = theirs, folder, *setup, dict(os.environ)
        self.process = context.Process(target=serve, args=arguments, daemon=True)
        with _starting_processes(), theirs:
            self.process.start()


class ProcessPool(Executor):
    """`jobs` workers, by default one for each core. They start when needed, with the modules of `preload`."""

    def __init__(self, jobs: int | None, preload: Sequence[str], scratch: StrPath | None = None) -> None:
        if jobs is not None and not 1 <= jobs <= _MAX_JOBS:
            raise GpuqaError(f"--jobs {jobs} is out of range; give 1 to {_MAX_JOBS}")
        self._jobs, self._preload = jobs or core_count(), preload
        self._scratch = Path(scratch or tempfile.gettempdir()).absolute() / f"gpuqa-{secrets.token_hex(6)}"
        self._workers: dict[int, _Worker] = {}
        self._context = _start_context(preload)
        self._recovery = GpuRecovery(may_leave_gpus=False)

    @property
    def workers(self) -> int:
        return self._jobs

    def run(self, tasks: Iterable[AnyTask], *, alone: bool = False) -> Results[AnyTask]:
        waiting, busy = iter(tasks), dict[int, AnyTask]()
        failed_on = dict[int, list[Gpu | None]]()

        def fill() -> None:
            for index in range(1 if alone else self.workers):
                if index not in busy and (task := next(waiting, None)) is not None:
                    busy[index], failed_on[index] = task, []
                    self._send(index, task)

        try:
            fill()
            while busy:
                indexes = {self._workers[index].connection: index for index in busy}
                ready = [indexes[each] for each in _ready(list(indexes))]
                finished = []
                for index in ready:
                    result = self._receive(index)
                    if self._replace_broken_worker(index, result, failed_on[index]):
                        self._send(index, busy[index])
                    else:
                        finished.append((busy.pop(index), result))
                if not alone:  # No worker waits while the results are stored.
                    fill()
                if finished:
                    yield finished
                fill()
        finally:
            self._stop(list(busy))

    def _workspace(self, folder: Path, index: int) -> Callable[[], Any]:
        """What a worker calls to make the object that its tasks are given."""
        return object

    def _gpu_for(self, index: int) -> Gpu | None:
        """The GPU that a new worker in that place will use."""
        return None

    def _replace_broken_worker(self, index: int, result: Any, failed_on: list[Gpu | None]) -> bool:
        """Whether its task should run again."""
        if not (isinstance(result, Failure) and result.gpu_fault):
            return False
        failed_on.append(self._workers[index].gpu)
        self._stop([index])
        return self._recovery.should_retry(result, failed_on)

    def _send(self, index: int, task: AnyTask) -> None:
        if index in self._workers and not self._workers[index].process.is_alive():
            self._stop([index])
        if index not in self._workers:
            folder = self._scratch / str(index)
            self._workers[index] = _Worker(
                self._context, folder, self._gpu_for(index), self._preload, self._workspace(folder, index)
            )
        message = pickled(task)
        with suppress(ConnectionError):  # Receiving will tell how the worker ended.
            self._workers[index].connection.send_bytes(message)

    def _receive(self, index: int) -> Any:
        worker = self._workers[index]
        try:
            return worker.connection.recv()
        except (EOFError, OSError):
            worker.process.join(_SECONDS_TO_STOP)
            status = worker.process.exitcode or 0
            self._stop([index])
            return Failure(f"its worker {describe_exit(status)}: the encoder crashed, or memory ran out")

    def _stop(self, indexes: list[int]) -> None:
        stopping = [self._workers.pop(index) for index in indexes if index in self._workers]
        for worker in stopping:
            worker.process.terminate()
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for worker in stopping:
            worker.process.join(max(deadline - time.monotonic(), 0))
            worker.process.kill()
            worker.process.join()
            worker.connection.close()
            shutil.rmtree(worker.folder, ignore_errors=True)

    def close(self) -> None:
        self._stop(list(self._workers))
        shutil.rmtree(self._scratch, ignore_errors=True)
