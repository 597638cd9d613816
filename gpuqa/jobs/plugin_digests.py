"""A digest of a plug-in's code and weights, so that stored results do not outlive a change to either.

It covers the values that the plug-in reaches, the files of its package, and the files that it names.
Pickling cannot serve: its bytes differ from one process to the next, and it gives imported code only by name.
"""

import dataclasses
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from gpuqa.core import Registry, StrPath, file_digest

_KNOWN_BY_NAME = {*sys.stdlib_module_names, "gpuqa", "gpuqa_kernels", "torch", "numpy", "numba", "av"} - {
    "__main__"
}
_CODE = {".py", ".so", ".pyd", ".dll", ".dylib"}
_WEIGHTS = {
    *(".pt", ".pth", ".ckpt", ".safetensors", ".onnx", ".npy", ".npz", ".pkl", ".joblib", ".bin"),
    *(".h5", ".pb", ".tflite", ".mat"),
}
_LONGEST_PATH = 4096


def plugin_digest(plugin: object, files: Iterable[StrPath] = ()) -> str:
    """`files` are those that the plug-in says it depends on. A folder stands for all the files in it."""
    walk = _Walk(plugin)
    listed = {file for path in map(Path, files) for file in (path, *path.rglob("*")) if file.is_file()}
    for digest in sorted(map(file_digest, walk.files() | listed)):
        walk.digest.update(digest.encode())
    return walk.digest.hexdigest()[:16]


class _Walk:
    """Follows the plug-in's own code through all that it refers to. Other libraries count by version."""

    def __init__(self, plugin: object) -> None:
        self.digest = hashlib.sha256()
        self._texts: set[str] = set()
        self._sources: set[Path] = set()
        self._seen: dict[int, object] = {}  # Holding each value keeps its id from being used again.
        held = (plugin, *getattr(plugin, "__dict__", {}).values())
        self._own = {_package_of(getattr(part, "func", part)) for part in held}
        waiting = [plugin]
        while waiting:
            waiting += self._parts(waiting.pop())

    def _parts(self, value: Any) -> Iterable[Any]:
        """Add what is plain in `value` to the digest, and give the rest."""
        if isinstance(value, str | Path):
            self._texts.add(str(value))
        if isinstance(value, str | Path | bytes | int | float | complex | None):
            self.digest.update(f"{value!a},".encode())
            return ()
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, tuple | frozenset):
            return len(value), *(value if isinstance(value, tuple) else sorted(value, key=repr))
        if id(value) in self._seen or isinstance(value, Registry) or value is os.environ:
            return ()
        self._seen[id(value)] = value
        if isinstance(value, FunctionType | type | ModuleType):
            return self._definition(value)
        with suppress(Exception):  # What cannot be looked into, such as a lock, counts by its type.
            return type(value), *self._state(value)
        return (type(value),)

    def _state(self, value: Any) -> Iterable[Any]:
        if isinstance(value, list | set):
            return (tuple(value) if isinstance(value, list) else frozenset(value),)
        if isinstance(value, Mapping):
            return value.items()
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return (value.fget,)
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            self.digest.update(value.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy())
            return str(value.dtype), *value.shape
        if (numpy := sys.modules.get("numpy")) and isinstance(value, numpy.ndarray) and value.dtype != object:
            self.digest.update(value.tobytes())
            return str(value.dtype), *value.shape
        if wrapped := getattr(value, "__wrapped__", None) or getattr(value, "func", None):
            return wrapped, getattr(value, "args", None), getattr(value, "keywords", None)
        if dataclasses.is_dataclass(value) and _package_of(value) == "gpuqa":  # Without what it has cached.
            return [getattr(value, field.name) for field in dataclasses.fields(value)]
        if torch and isinstance(value, torch.jit.ScriptModule):
            return (value.state_dict(),)
        with suppress(Exception):
            return [list(item) if isinstance(item, Iterator) else item for item in value.__reduce_ex__(4)]
        return (vars(value),)

    def _definition(self, value: Any) -> Iterator[Any]:
        yield getattr(value, "__qualname__", value.__name__)
        if not self._is_own(value):
            package = _package_of(value)
            version = getattr(sys.modules.get(package), "__version__", "")
            yield package, "" if package in _KNOWN_BY_NAME else str(version)
            yield getattr(value, "__dict__", {}).get("__wrapped__")
        elif isinstance(value, type):
            left_out = "__module__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"
            yield (
                value.__bases__,
                {name: member for name, member in vars(value).items() if name not in left_out},
            )
        elif isinstance(value, FunctionType):
            yield value.__code__, value.__defaults__, value.__kwdefaults__
            yield from self._referred_to(value)

    def _referred_to(self, function: FunctionType) -> Iterator[Any]:
        names = sorted(set(_names_in(function.__code__)) - {"__file__", "__name__"})
        values = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # It is still empty.
                values.append(cell.cell_contents)
        yield from values
        for module in (value for value in values if isinstance(value, ModuleType) and self._is_own(value)):
            yield [vars(module)[name] for name in names if name in vars(module)]
        self._texts.update(f"{name}.py" for name in names)  # It may import a neighbour when it is called.

    def _is_own(self, value: Any) -> bool:
        """Whether it is the plug-in's code, whose file then counts too."""
        if (package := _package_of(value)) in _KNOWN_BY_NAME:
            return False
        module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
        file = getattr(value, "__globals__", {}).get("__file__") or getattr(module, "__file__", None)
        if file and package not in self._own and {"site-packages", "dist-packages"} & set(Path(file).parts):
            return False
        self._sources.update([Path(file)] if file else [])
        return True

    def files(self) -> set[Path]:
        variables = (os.getenv(text, "") for text in self._texts if text.isascii() and text.isupper())
        texts = {text for text in (*self._texts, *variables) if 0 < len(text) < _LONGEST_PATH}
        texts |= {os.path.expanduser(text) for text in texts if text.startswith("~/")}  # noqa: PTH111
        folders, found = {Path(), *(source.parent for source in self._sources)}, set[Path]()
        for source in self._sources:
            found.update(_files_with(source, texts))
        named = {folder / text for folder in folders for text in texts if text.strip("./")}
        for folder in filter(os.path.isdir, named):
            folders.add(folder)
            with suppress(OSError):
                found.update(file for file in folder.iterdir() if file.suffix in _WEIGHTS)
        found.update(folder / text for folder in folders for text in texts if "." in text or "/" in text)
        # A script may change in many ways that leave its plug-in as it was.
        script = Path(getattr(sys.modules["__main__"], "__file__", "")).resolve()
        readable = (path for path in filter(os.path.isfile, found) if os.access(path, os.R_OK))
        return {path.resolve() for path in readable if path.suffix != ".log"} - {script}


def _files_with(source: Path, texts: set[str]) -> Iterator[Path]:
    """A module and any weights of the same name; or the code, weights and named files of its package."""
    root = source
    while (root.parent / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    if root == source:
        return iter([source, *(source.with_suffix(suffix) for suffix in _WEIGHTS)])
    return (file for file in root.rglob("*") if file.suffix in _CODE | _WEIGHTS or file.name in texts)


def _package_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name or type(value).__module__).partition(".")[0]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
