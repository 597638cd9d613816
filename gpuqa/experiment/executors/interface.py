"""What a run needs from whatever executes its tasks."""

from __future__ import annotations

import pickle
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import cloudpickle

from gpuqa.core.errors import GpuqaError

if TYPE_CHECKING:
    from gpuqa.experiment.work.workspace import Workspace


class Task(Protocol):
    def run(self, workspace: Workspace) -> Any: ...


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


class Executor(ABC):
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
