"""Functions named before their modules load, so that listing metrics and backends needs no torch."""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any


def deferred(name: str) -> Callable[..., Any]:
    """A stand-in for `package.module:function` that imports it when first called."""
    resolve = functools.cache(lambda: pkgutil.resolve_name(name))
    return lambda *arguments: resolve()(*arguments)
