"""The same tasks on a Dask cluster."""

import itertools
import json
import os
import queue
import secrets
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpuqa.core import GpuqaError
from gpuqa.jobs.cluster_worker import BrokenWorker, Job, clear_scratch
from gpuqa.jobs.executor import AnyTask, Executor, Results, failure
from gpuqa.jobs.recovery import Gpu, GpuRecovery

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_LOOKS = 2  # At the cluster's size, which can change.
_SECONDS_FOR_A_RESTART = 60
_TASKS_PER_THREAD = 2
_KILLED = failure("every worker that tried it died: the encoder crashed, or memory ran out")


def _connect(address: Any) -> Any:
    from distributed import Client, Security

    if isinstance(address, str | os.PathLike):
        address = _address_in(Path(address)) if _is_file_name(os.fspath(address)) else os.fspath(address)
        security = Security()
        if address.startswith("tls://") and not (security.tls_ca_file and security.tls_client_cert):
            raise GpuqaError(
                f"{address}: needs TLS settings; set distributed.comm.tls.ca-file, client.cert and "
                "client.key in Dask's configuration"
            )
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = " ".join(str(error.__cause__ or error).split()).rpartition(">: ")[2]
        raise GpuqaError(
            f"{address}: no Dask scheduler answers ({cause}); check that it runs at that address, and that "
            "both sides agree on TLS"
        ) from error


def _is_file_name(text: str) -> bool:
    return "://" not in text and (text.endswith(".json") or Path(text).is_file())


def _address_in(path: Path) -> str:
    """Dask itself would wait for ever for a scheduler file that is missing or incomplete."""
    remedy = "give the file that `dask scheduler --scheduler-file` writes, or an address"
    try:
        return str(json.loads(path.read_bytes())["address"])
    except OSError as error:
        raise GpuqaError(f"{path}: cannot be read ({error.strerror}); {remedy}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise GpuqaError(f"{path}: holds no scheduler's address; {remedy}") from error


class DaskCluster(Executor):
    """The workers of the scheduler at `address`: also a scheduler file, a cluster object or a `Client`."""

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
        self._client = address if isinstance(address, Client) else _connect(address)
        self._recovery = GpuRecovery(may_leave_gpus=device == "auto")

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
        if threads := self._threads():
            return threads
        warnings.warn("the scheduler has no workers yet; waiting for one", stacklevel=1)
        demand = self._client.submit(int, pure=False)  # An adaptive cluster starts workers only for tasks.
        try:
            while not (threads := self._threads()):
                time.sleep(_SECONDS_BETWEEN_LOOKS / 10)
        finally:
            demand.release()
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
        in_flight: dict[Any, tuple[AnyTask, list[Gpu | None]]] = {}  # With the GPUs that each has failed on.
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def submit(task: AnyTask, failed_on: list[Gpu | None]) -> None:
            job = Job(task, self._run, self._device, self._recovery.avoided)
            future = self._client.submit(job, key=f"gpuqa-{secrets.token_hex(16)}", workers=hosts)
            in_flight[future] = task, failed_on
            future.add_done_callback(done.put)

        def settle(future: Any) -> Iterator[tuple[AnyTask, Any]]:
            (task, failed_on), result = in_flight.pop(future), self._result(future)
            if not isinstance(result, BrokenWorker):
                yield task, result
                return
            self._replace(result)
            if self._recovery.should_retry(result.failure, failed_on := [*failed_on, result.gpu]):
                submit(task, failed_on)
            else:
                yield task, result.failure

        room, next_look = 1, 0.0
        try:
            while True:
                if time.monotonic() >= next_look:
                    room = 1 if alone else _TASKS_PER_THREAD * sum(self._wait_for_workers().values())
                    for host in hosts or ():
                        self._wait_for_host(host)
                    next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
                for task in itertools.islice(tasks, max(room - len(in_flight), 0)):
                    submit(task, [])
                if not in_flight:
                    return
                with suppress(queue.Empty):
                    ready = [done.get(timeout=_SECONDS_BETWEEN_LOOKS)]
                    ready += [done.get() for _ in range(done.qsize())]
                    yield [finished for future in ready for finished in settle(future)]
        finally:
            for future in in_flight:
                future.release()

    def _replace(self, worker: BrokenWorker) -> None:
        """Only a nanny can restart it. Without one it is retired, unless it is the last."""
        present = self._threads()
        with suppress(Exception):  # It may be leaving already, for another of its tasks.
            if worker.address in present and worker.has_nanny:
                self._client.restart_workers([worker.address], timeout=_SECONDS_FOR_A_RESTART)
            elif worker.address in present and len(present) > 1:
                self._client.retire_workers([worker.address])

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
            return failure(
                f"a worker cannot run gpuqa ({error!r}); install the same version on every machine",
                fatal=True,
            )
        finally:
            future.release()

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone, and Dask clears a worker's folder at its end.
            self._client.run(clear_scratch, self._run, on_error="ignore")
        if self._client is not self._address:
            self._client.close()
