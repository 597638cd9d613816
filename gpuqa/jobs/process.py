"""The life of a local worker process."""

import ctypes
import gc
import importlib
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from gpuqa.core import likely_cause
from gpuqa.jobs.executor import Failure, execute
from gpuqa.jobs.worker import Worker

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.


def serve(
    connection: Connection, worker: Worker, preload: Sequence[str], environment: dict[str, str]
) -> None:
    os.environ.clear()  # The fork server's is that of the first run in this program.
    os.environ.update(environment)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the coordinator too, which stops us.
    signal.signal(signal.SIGTERM, _unwind)
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    for name in preload:  # The fork server may have been started for another pool.
        importlib.import_module(name)
    gc.freeze()  # Scanning what was imported would take time, and copy the pages that workers share.
    _keep_freed_memory()
    try:
        with tempfile.TemporaryFile() as log, suppress(EOFError, ConnectionError):
            for descriptor in (1, 2):  # Encoder libraries print there, over the results and the progress bar.
                os.dup2(log.fileno(), descriptor)
            while True:
                result = execute(connection.recv_bytes(), worker)
                log.seek(0)
                if isinstance(result, Failure) and (
                    said := likely_cause(log.read(1 << 16).decode(errors="replace"))
                ):
                    result = result._replace(message=result.message.followed_by(f" [{said}]"))
                log.seek(0)
                log.truncate()
                connection.send(result)
    finally:
        shutil.rmtree(worker.folder, ignore_errors=True)


def _keep_freed_memory() -> None:
    """Or glibc would give each task's frame buffers back to the system, and the next would fault them in."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def _unwind(*_: object) -> None:
    """Exit by an exception, so that an external encoder is ended and scratch files are removed."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    sys.exit(0)


def _stop_when_orphaned() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
