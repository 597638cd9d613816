"""What runs on a Dask worker: a task, on a GPU that it shares with the host's other workers."""

import itertools
import shutil
import socket
import threading
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from filelock import BaseFileLock, FileLock, Timeout

from gpuqa.core import GpuqaError
from gpuqa.jobs.executor import Failure, Task, execute, failure, pickled
from gpuqa.jobs.recovery import Gpu
from gpuqa.jobs.worker import Worker, gpu_slots


class Slot(NamedTuple):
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


# For each thread: the run that it last served, and its slot and `Worker` for that run.
_THREADS: dict[int, tuple[str, Slot, Worker]] = {}


class Job:
    """A task bound to its run. It travels as bytes, so the scheduler need not load torch to pass it on."""

    def __init__(self, task: Task, run: str, device: str, avoided: Collection[str]) -> None:
        self._task, self._run, self._device, self._avoided = pickled(task), run, device, set(avoided)

    def __call__(self) -> Any:
        from distributed import get_worker

        thread, worker = threading.get_ident(), get_worker()
        if thread not in _THREADS or _THREADS[thread][0] != self._run:
            _leave(thread)
            try:
                slot = take_slot(Path(worker.local_directory).parent, self._device, self._avoided)
            except GpuqaError as error:
                return failure(f"the worker at {socket.gethostname()}: {error}", fatal=True)
            folder = _scratch(worker, self._run) / str(thread)
            _THREADS[thread] = self._run, slot, Worker(folder, slot.device, self._device == "auto")
        _, slot, own = _THREADS[thread]
        result = execute(self._task, own)
        if not (isinstance(result, Failure) and result.gpu_fault):
            return result
        _leave(thread)
        return BrokenWorker(result, slot.gpu, worker.address, bool(worker.nanny))


def _leave(thread: int) -> None:
    if thread in _THREADS:
        _, slot, worker = _THREADS.pop(thread)
        shutil.rmtree(worker.folder, ignore_errors=True)
        if slot.lock:
            slot.lock.release()


def take_slot(folder: Path, device: str, avoided: Collection[str] = ()) -> Slot:
    """The first free share of a GPU. Under `auto`, a thread that finds none gets the CPU.

    The locks are named by UUID, because under Slurm every job calls its own GPU number 0.
    """
    slots = gpu_slots(device)
    gpus = {name: _identify(name) for name in set(slots)}
    slots, taken = [name for name in slots if gpus[name].key not in avoided], Counter[str]()
    for name in slots if device == "auto" else itertools.cycle(slots):
        lock = FileLock(folder / f"gpuqa-{gpus[name].key}-{taken[name]}.lock", timeout=0)
        taken[name] += 1
        try:
            lock.acquire()
        except Timeout:
            continue
        except (OSError, NotImplementedError):  # A disk without locks.
            pass
        return Slot(name, gpus[name], lock)
    return Slot("cpu" if device == "auto" else device)


def _identify(device: str) -> Gpu:
    import torch

    return Gpu(str(torch.cuda.get_device_properties(device).uuid), f"{device} at {socket.gethostname()}")


def _scratch(dask_worker: Any, run: str) -> Path:
    return Path(dask_worker.local_directory) / f"gpuqa-{run}"


def clear_scratch(run: str, dask_worker: Any) -> None:
    shutil.rmtree(_scratch(dask_worker, run), ignore_errors=True)
