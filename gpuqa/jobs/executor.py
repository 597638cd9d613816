"""Tasks, and what is needed of whatever executes them."""

import errno
import pickle
import socket
import sys
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import cloudpickle

from gpuqa.core import GpuqaError, Message, WorkerError, gpu_failure
from gpuqa.jobs.worker import Worker


class Failure(NamedTuple):
    """Why a task gave no result. A fatal cause, such as a full disk, would fail every other task too."""

    message: Message
    fatal: bool = False
    gpu_fault: str = ""  # What went wrong with the worker's GPU, if that was the cause.


class Task(Protocol):
    def run(self, worker: Worker) -> Any: ...


AnyTask = TypeVar("AnyTask", bound=Task)
Results = Generator[list[tuple[AnyTask, Any]], None, None]


def pickled(task: Task) -> bytes:
    """By value where workers could not import it, as with a plug-in defined in the user's script."""
    try:
        return cloudpickle.dumps(task)
    except (AttributeError, TypeError, pickle.PicklingError) as error:
        raise GpuqaError(
            f"a plug-in cannot be sent to the workers ({error}); define it in a module"
        ) from error


def execute(pickled_task: bytes, worker: Worker) -> Any:
    """The task's result, or a `Failure`."""
    try:
        task: Task = pickle.loads(pickled_task)
    except (ImportError, AttributeError) as error:
        where = f"the worker at {socket.gethostname()}"
        return failure(f"{where} lacks a part of the run ({error}); install the same everywhere", fatal=True)
    if torch := sys.modules.get("torch"):  # The workers between them fill the cores.
        torch.set_num_threads(1)
    try:
        return task.run(worker)
    except Exception as error:  # A plug-in can fail in any way; that costs only this task.
        return _failure_for(error)._replace(gpu_fault=gpu_failure(error) or "")


def failure(message: str, fatal: bool = False) -> Failure:
    return Failure(Message.of(message), fatal)


def _failure_for(error: Exception) -> Failure:
    if isinstance(error, GpuqaError):
        return failure(error.message, fatal=isinstance(error, WorkerError))
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        where = f"the scratch folder at {socket.gethostname()}"
        return failure(f"{where}: {error.strerror}; free some space, and run again", fatal=True)
    return failure(" ".join(f"{type(error).__name__}: {error}".split()))


class Executor(ABC):
    """The workers that run tasks: a `LocalPool` or a `DaskCluster`."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def run(self, tasks: Iterable[AnyTask], *, alone: bool = False) -> Results[AnyTask]:
        """Yield tasks with their results as they finish; a `Failure` for one that raised or ended its worker.

        Tasks are drawn only as there is room for them. `alone` runs one at a time, all on one machine.
        """

    @abstractmethod
    def close(self) -> None:
        """Stop what is running, and free the scratch space."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
