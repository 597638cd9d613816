"""What runs on a Dask worker: a task, in a workspace whose GPU it shares with the host's other workers."""

import itertools
import shutil
import socket
import threading
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from filelock import BaseFileLock, FileLock, Timeout

from gpuqa.core.errors import GpuqaError
from gpuqa.core.workers.interface import Failure, Task, execute, pickled, use_one_thread
from gpuqa.core.workers.recovery import Gpu
from gpuqa.jobs.placement import gpu_seats

if TYPE_CHECKING:
    from gpuqa.experiment.work.workspace import Workspace


class Seat(NamedTuple):
    """A thread's share of a device. The lock ends with the worker, if not before."""

    device: str
    gpu: Gpu | None = None
    lock: BaseFileLock | None = None


class BrokenWorker(NamedTuple):
    """The result of a task that failed because of its worker's GPU."""

    failure: Failure
    gpu: Gpu | None
    address: str
    has_nanny: bool


# For each thread: the run that it last served, and its seat and workspace for that run.
_THREADS: dict[int, tuple[str, Seat, "Workspace"]] = {}


class Job:
    """A task bound to its run. It travels as bytes, so the scheduler need not load torch to pass it on."""

    def __init__(self, task: Task, run: str, device: str, avoided: Collection[str]) -> None:
        self._task, self._run, self._device, self._avoided = pickled(task), run, device, set(avoided)

    def __call__(self) -> Any:
        from distributed import get_worker

        from gpuqa.experiment.work.workspace import Workspace

        thread, worker = threading.get_ident(), get_worker()
        if thread not in _THREADS or _THREADS[thread][0] != self._run:
            _leave(thread)
            try:
                seat = take_seat(Path(worker.local_directory).parent, self._device, self._avoided)
            except GpuqaError as error:
                return Failure(f"the worker at {socket.gethostname()}: {error}", fatal=True)
            folder = _scratch(worker, self._run) / str(thread)
            _THREADS[thread] = self._run, seat, Workspace(folder, seat.device, self._device == "auto")
        _, seat, workspace = _THREADS[thread]
        use_one_thread()
        result = execute(self._task, workspace)
        if not (isinstance(result, Failure) and result.gpu_fault):
            return result
        _leave(thread)
        return BrokenWorker(result, seat.gpu, worker.address, bool(worker.nanny))


def _leave(thread: int) -> None:
    if thread in _THREADS:
        _, seat, workspace = _THREADS.pop(thread)
        workspace.clear()
        if seat.lock:
            seat.lock.release()


def take_seat(folder: Path, device: str, avoided: Collection[str] = ()) -> Seat:
    """The first free share of a GPU. Under `auto`, a thread that finds none gets the CPU.

    The locks are named by UUID, because under Slurm every job calls its own GPU number 0.
    """
    seats = gpu_seats(device)
    gpus = {name: _identify(name) for name in set(seats)}
    seats, taken = [name for name in seats if gpus[name].key not in avoided], Counter[str]()
    for name in seats if device == "auto" else itertools.cycle(seats):
        lock = FileLock(folder / f"gpuqa-{gpus[name].key}-{taken[name]}.lock", timeout=0)
        taken[name] += 1
        try:
            lock.acquire()
        except Timeout:
            continue
        except (OSError, NotImplementedError):  # A disk without locks.
            pass
        return Seat(name, gpus[name], lock)
    return Seat("cpu" if device == "auto" else device)


def _identify(device: str) -> Gpu:
    import torch

    return Gpu(str(torch.cuda.get_device_properties(device).uuid), f"{device} at {socket.gethostname()}")


def _scratch(dask_worker: Any, run: str) -> Path:
    return Path(dask_worker.local_directory) / f"gpuqa-{run}"


def clear_scratch(run: str, dask_worker: Any) -> None:
    shutil.rmtree(_scratch(dask_worker, run), ignore_errors=True)
