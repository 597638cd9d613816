"""Functions named before their modules load, so that listing metrics and backends needs no torch."""

import pkgutil
from collections.abc import Callable
from typing import Any


class Deferred:
    """A stand-in for `package.module:function` that imports it when first called."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._function: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._function is None:
            self._function = pkgutil.resolve_name(self._name)
        return self._function(*arguments)
