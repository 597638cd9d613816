"""A pool of long-lived worker processes on this machine.

The standard library's pools cannot serve: one crashed worker breaks the whole of `ProcessPoolExecutor`, and
hangs `multiprocessing.Pool`. loky replaces a worker that grows by 300 MB, as one does when it starts a GPU,
and its workers catch the exit by which ours end their encoders and remove their scratch files.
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
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, cast

from gpuqa.core import StrPath, check_jobs, describe_exit
from gpuqa.jobs.executor import AnyTask, Executor, Failure, Results, failure, pickled
from gpuqa.jobs.process import serve
from gpuqa.jobs.recovery import Gpu, GpuRecovery
from gpuqa.jobs.worker import Worker, gpu_slots

_SECONDS_TO_STOP = 2
_MOST_WAITED_FOR = 60
_SAFE_PATH = "PYTHONSAFEPATH"
_starting = threading.Lock()


def start_fork_server(preload: Sequence[str]) -> Any:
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
    while not (ready := [connection for group in groups for connection in wait(group, timeout)]):
        pass
    return cast(list[Connection], ready)


class _Process:
    def __init__(self, context: Any, worker: Worker, gpu: Gpu | None, preload: Sequence[str]) -> None:
        self.folder, self.gpu = worker.folder, gpu
        self.connection, far_end = context.Pipe()
        arguments = far_end, worker, preload, dict(os.environ)
        self.process = context.Process(target=serve, args=arguments, daemon=True)
        with _starting_processes(), far_end:
            self.process.start()


class LocalPool(Executor):
    """`jobs` workers, by default one for each core. They start when needed, and share out the GPUs.

    `preload` names modules to import once for all workers.
    """

    def __init__(
        self,
        jobs: int | None = None,
        *,
        device: str = "auto",
        scratch: StrPath | None = None,
        preload: Sequence[str] = (),
    ) -> None:
        check_jobs(jobs)
        self._jobs, self._device, self._preload = jobs, str(device), preload
        self._scratch = Path(scratch or tempfile.gettempdir()).absolute() / f"gpuqa-{secrets.token_hex(6)}"
        self._workers: dict[int, _Process] = {}
        self._context = start_fork_server(preload)
        self._recovery = GpuRecovery(may_leave_gpus=self._device == "auto")

    @cached_property
    def _slots(self) -> list[str]:
        """The pool chooses its workers' devices itself, so that the user sees why a GPU is left out."""
        return gpu_slots(self._device)

    @cached_property
    def workers(self) -> int:
        import loky  # Its count knows a container's quota.

        jobs = self._jobs or loky.cpu_count()
        return (
            min(jobs, len(self._slots) or 1) if not self._jobs and self._device.startswith("cuda") else jobs
        )

    def device_of(self, index: int) -> str:
        """Under `auto`, workers for which the working GPUs have no room score on the CPU."""
        slots, avoided = self._slots, self._recovery.avoided
        if self._device != "auto":
            return slots[index % len(slots)] if slots else self._device
        spare = (slot for slot in slots[self.workers :] if slot not in avoided)
        taken = [next(spare, "cpu") if slot in avoided else slot for slot in slots[: self.workers]]
        return taken[index] if index < len(taken) else "cpu"

    def _worker(self, index: int) -> Worker:
        return Worker(self._scratch / str(index), self.device_of(index), is_optional=self._device == "auto")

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
                ready = [indexes[connection] for connection in _ready(list(indexes))]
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
            device = self.device_of(index)
            gpu = Gpu(device, device) if device.startswith("cuda") else None
            self._workers[index] = _Process(self._context, self._worker(index), gpu, self._preload)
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
            return failure(f"its worker {describe_exit(status)}: the encoder crashed, or memory ran out")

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
