"""Named things that other packages can add to, by entry point or by a call."""

import threading
from collections.abc import Iterator
from typing import Generic, Protocol, TypeVar

from gpuqa.core.errors import GpuqaError, unknown_name


class Named(Protocol):
    @property
    def name(self) -> str: ...


Item = TypeVar("Item", bound=Named)


class Registry(Generic[Item]):
    """Items of one kind by name. Entry points load only when a name is not found, or for a listing."""

    def __init__(self, kind: str, entry_point_group: str, item_type: type) -> None:
        self.kind = kind
        self._group = entry_point_group
        self._item_type = item_type
        self._items: dict[str, Item] = {}
        self._failures: dict[str, str] = {}
        self._discovered = False
        self._lock = threading.RLock()

    def register(self, item: Item) -> Item:
        if not isinstance(item, self._item_type):
            raise GpuqaError(f"a {self.kind} must be an instance of {self._item_type.__name__}, not {item!r}")
        if self._items.setdefault(item.name, item) is not item:
            raise GpuqaError(f"a {self.kind} named {item.name!r} is already registered; choose another name")
        return item

    def get(self, name: str) -> Item:
        if name not in self._items:
            self._discover()
        if name in self._items:
            return self._items[name]
        if name in self._failures:
            raise GpuqaError(f"{self.kind} {name!r}: {self._failures[name]}; repair or uninstall it")
        raise unknown_name(self.kind, name, self._items)

    def is_loaded(self, name: str) -> bool:
        return name in self._items

    def __iter__(self) -> Iterator[Item]:
        self._discover()
        return iter(list(self._items.values()))

    def failures(self) -> dict[str, str]:
        """Why each broken plug-in did not load, by entry-point name."""
        self._discover()
        return dict(self._failures)

    def _discover(self) -> None:
        from importlib.metadata import entry_points

        with self._lock:
            if self._discovered:
                return
            self._discovered = True
            for entry in entry_points(group=self._group):
                try:
                    self.register(entry.load())
                except (Exception, SystemExit) as error:  # A plug-in can fail in any way; the rest go on.
                    cause = " ".join(f"{type(error).__name__}: {error}".split())
                    self._failures[entry.name] = f"the plug-in {entry.value} failed to load ({cause})"
