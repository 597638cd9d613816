"""Named things that other packages can add to, by entry point or by a call."""

import threading
from collections.abc import Iterable, Iterator
from typing import Generic, Protocol, TypeVar

from gpuqa.core.errors import GpuqaError, unknown_name


class Named(Protocol):
    @property
    def name(self) -> str: ...


Item = TypeVar("Item", bound=Named)


class Registry(Generic[Item]):
    """Items of one kind by name. Entry points load only when a name is not found, or for a listing."""

    def __init__(
        self, kind: str, entry_point_group: str, item_type: type, built_in: Iterable[Item] = ()
    ) -> None:
        """`built_in` is read only as far as is needed, so that it can import its items late."""
        self.kind, self._built_in = kind, iter(built_in)
        self._group = entry_point_group
        self._item_type = item_type
        self._items: dict[str, Item] = {}
        self._failures: dict[str, str] = {}
        self._discovered = False
        self._lock = threading.RLock()

    def register(self, item: Item) -> Item:
        if not isinstance(item, self._item_type):
            raise GpuqaError(f"a {self.kind} must be an instance of {self._item_type.__name__}, not {item!r}")
        self._load_built_in()
        if self._items.setdefault(item.name, item) is not item:
            raise GpuqaError(f"a {self.kind} named {item.name!r} is already registered; choose another name")
        return item

    def get(self, name: str) -> Item:
        if not self.is_loaded(name):
            self._discover()
        if name in self._items:
            return self._items[name]
        if name in self._failures:
            raise GpuqaError(f"{self.kind} {name!r}: {self._failures[name]}; repair or uninstall it")
        raise unknown_name(self.kind, name, self._items)

    def is_loaded(self, name: str) -> bool:
        """Whether it is built in, or registered already."""
        self._load_built_in(until=name)
        return name in self._items

    def _load_built_in(self, until: str | None = None) -> None:
        with self._lock:
            while until not in self._items and (item := next(self._built_in, None)):
                self._items[item.name] = item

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
            self._load_built_in()
            for entry in entry_points(group=self._group):
                try:
                    self.register(entry.load())
                except (Exception, SystemExit) as error:  # A plug-in can fail in any way; the rest go on.
                    cause = " ".join(f"{type(error).__name__}: {error}".split())
                    self._failures[entry.name] = f"the plug-in {entry.value} failed to load ({cause})"
