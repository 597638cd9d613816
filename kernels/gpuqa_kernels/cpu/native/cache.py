"""Compiled kernels, kept on disk and loaded without Numba.

Numba's own cache takes most of a second to start, misses changes to a kernel's helpers, and fails when no
folder can be written.
"""

import contextlib
import ctypes
import functools
import hashlib
import logging
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from gpuqa_kernels.cpu.native.simd import Build
from gpuqa_kernels.cpu.native.target import ENTRY_POINT, processor, target_machine

NativeFunction = Callable[[bytes, bytes], None]

_PACKAGE = Path(__file__).resolve().parents[2]
_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p)  # Calls release the GIL.
_DIGEST_BYTES = hashlib.sha256().digest_size
_STALE_SECONDS = 30 * 86400

_lock = threading.Lock()
_loaded: dict[tuple[Build, str], tuple[NativeFunction, llvm.ExecutionEngine]] = {}


def native_function(build: Build, variant: str) -> NativeFunction:
    """The kernel that `build` gives for one kind of sample. Compiled if no cache has it."""
    key = build, variant
    if key not in _loaded:
        with _lock:
            if key not in _loaded:
                _loaded[key] = _link(_machine_code(build, variant))
    return _loaded[key][0]


def cache_folders() -> Iterator[Path]:
    """Where kernels are looked for. A new one goes into the first that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "gpuqa"
        return
    yield _PACKAGE / "cpu" / "__pycache__"
    import platformdirs

    with contextlib.suppress(RuntimeError):  # There may be no home.
        yield platformdirs.user_cache_path("gpuqa", appauthor=False)


class Verdict:
    """That a launcher, named as "module:function", passed a check with this very code on this processor."""

    def __init__(self, launcher: str, check: str) -> None:
        module, digest = launcher.partition(":")[0], hashlib.sha256((launcher + check).encode()).hexdigest()
        self._name = f"{module.rpartition('.')[2]}-{digest[:16]}-{_fingerprint(module)}.passed"

    def has_passed(self) -> bool:
        return bool(_kept(self._name))

    def record_pass(self) -> None:
        _keep(self._name, b"passed")


def _machine_code(build: Build, variant: str) -> bytes:
    module = build.__module__
    name = f"{module.rpartition('.')[2]}-{build.__name__}-{variant}-{_fingerprint(module)}.kernel"
    if not (code := _kept(name)):
        announce([name.partition("-")[0]])
        from gpuqa_kernels.cpu.native.compiler import compile_kernel

        _keep(name, code := compile_kernel(build, variant))
    return code


def announce(names: list[str]) -> None:
    logging.getLogger("gpuqa_kernels").info("compiling %s for this processor, once", ", ".join(names))


def _kept(name: str) -> bytes | None:
    return next(filter(None, (_read(folder / name) for folder in cache_folders())), None)


def _keep(name: str, content: bytes) -> None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            _write(folder / name, content)
            return _drop_stale(folder, name)
    return None


def _drop_stale(folder: Path, name: str) -> None:
    """Other installs and machines may share a folder, so what could be theirs goes only once it is old."""
    kind, machine, _ = name.rsplit("-", 2)
    for other in folder.glob(f"{kind}-*"):
        is_replaced = folder.is_relative_to(_PACKAGE) and other.name.startswith(f"{kind}-{machine}-")
        if other.name != name and (is_replaced or time.time() - other.stat().st_mtime > _STALE_SECONDS):
            other.unlink()


def can_keep() -> bool:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return True
    return False


@functools.cache
def _fingerprint(module: str) -> str:
    """Changes with anything that changes the machine code of a module's kernels: machine, then source."""
    machine = hashlib.sha256(repr((llvmlite.__version__, llvm.get_process_triple(), processor())).encode())
    digest = hashlib.sha256()
    sources = [*sorted((_PACKAGE / "cpu" / "native").glob("*.py")), _source_of(module)]
    for source in sources:  # The list grows by what each file imports.
        digest.update(text := source.read_bytes())
        paths = (
            _source_of(name.decode()) for name in re.findall(rb"from (gpuqa_kernels[\w.]+) import", text)
        )
        sources.extend(path for path in paths if path not in sources and path.is_file())
    return f"{machine.hexdigest()[:12]}-{digest.hexdigest()[:16]}"


def _source_of(module: str) -> Path:
    return _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


def _read(path: Path) -> bytes | None:
    """The code in a cache file, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    import tempfile

    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder) / path.name
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)


def _link(code: bytes) -> tuple[NativeFunction, llvm.ExecutionEngine]:
    machine, empty = target_machine(), llvm.parse_assembly("")
    empty.triple = llvm.get_process_triple()
    engine = llvm.create_mcjit_compiler(empty, machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(ENTRY_POINT)):
        raise RuntimeError("a compiled kernel has no entry point")
    return _PROTOTYPE(address), engine  # The code lives as long as the engine.
