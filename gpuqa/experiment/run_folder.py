"""Holding a run's folder from before planning, which can take minutes. This imports little."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpuqa.core import INTERNAL, check_outputs
from gpuqa.jobs import lock_folder

SCRATCH_NAME = ".gpuqa-scratch"  # In a run's folder.


@contextmanager
def hold_run_folder(out: Path) -> Iterator[None]:
    """A run that is refused leaves no new folder behind."""
    lock, new = out / ".lock", [folder for folder in (out, *out.parents) if not folder.exists()]
    check_outputs([(out / "results.sqlite", INTERNAL)])
    with lock_folder(out):
        try:
            yield
        finally:
            with suppress(OSError):
                if new and set(out.iterdir()) <= {lock}:
                    lock.unlink(missing_ok=True)
                    for folder in new:
                        folder.rmdir()
