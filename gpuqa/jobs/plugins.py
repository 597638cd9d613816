"""Sending plug-ins that a call registered to workers that lack them."""

import hashlib
import pickle
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cloudpickle

from gpuqa.core import GpuqaError, Registry, WorkerError


def pickled_plugin(plugin: Any) -> bytes:
    """Empty if it cannot be pickled, which an installed plug-in need not be."""
    try:
        return cloudpickle.dumps(plugin)
    except (AttributeError, TypeError, pickle.PicklingError):
        return b""


def name_on_worker(registry: Registry[Any], name: str, sent: bytes) -> str:
    """A plug-in that was sent is registered under a name of its own, since a later run may send another."""
    try:
        registry.get(name)
    except GpuqaError as error:
        if not sent:
            raise WorkerError(f"{error}; install its package on every worker") from error
        name = f"{name} {hashlib.sha256(sent).hexdigest()[:12]}"
        with suppress(GpuqaError):  # It is there already.
            registry.register(replace(pickle.loads(sent), name=name))
    return name
