"""The entry point: picks the command, and turns errors into one line and an exit status."""

import gc
import importlib
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from gpuqa.cli.console import print_notes
from gpuqa.cli.options import with_overwrite_flag
from gpuqa.cli.plain_line import plain_arguments
from gpuqa.core import standard_output
from gpuqa.core.errors import GpuqaError, gpu_failure

COMMANDS = (
    *("compare", "batch", "inspect", "modify", "synth", "run", "target", "report", "bdrate"),
    *("rdmodels", "study", "mos", "list", "selftest"),
)
BAD_INPUT = 2
_BROKEN_PIPE = 141  # As a shell reports SIGPIPE.
_TIMED_COMMANDS = "compare", "batch"  # Those whose start-up users notice.
_NEVER_REPLACING = "list", "study"


def load_commands(names: Sequence[str] = COMMANDS) -> dict[str, Callable[..., None]]:
    loaded = {name: importlib.import_module(f"gpuqa.cli.commands.{name}").command for name in names}
    return {
        name: each if name in _NEVER_REPLACING else with_overwrite_flag(each) for name, each in loaded.items()
    }


def _dispatch(arguments: Sequence[str]) -> None:
    name = arguments[0] if arguments else ""
    loaded = load_commands([name] if name in COMMANDS else COMMANDS)
    commands = {each: standard_output.reserved()(command) for each, command in loaded.items()}
    if name in _TIMED_COMMANDS and (given := plain_arguments(commands[name], arguments[1:])):
        commands[name](context=SimpleNamespace(params=given), **given)
    else:
        from gpuqa.cli.app import build_app

        build_app(commands)(args=list(arguments), prog_name="gpuqa")


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        _dispatch(arguments)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except GpuqaError as error:
        print_notes([str(error)], "error")
        return BAD_INPUT
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python complains as it exits.
        return _BROKEN_PIPE
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        print_notes([f"{where}{error.strerror or error}"], "error")
        return BAD_INPUT
    except RuntimeError as error:
        if not (why := gpu_failure(error)):
            raise
        print_notes([f"the GPU failed ({why}); try another, or use --device cpu"], "error")
        return BAD_INPUT
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print_notes([str(message)], "warning")


def main() -> None:
    standard_output.move_from_descriptor()
    warnings.showwarning = _show_warning
    if sys.stderr.isatty():  # Which kernel is being compiled.
        kernels = logging.getLogger("gpuqa_kernels")
        kernels.setLevel(logging.INFO)
        kernels.addHandler(logging.StreamHandler())
    if "".join(sys.argv[1:2]) in _TIMED_COMMANDS:  # Their matrices are tiny, and BLAS's idle threads spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unwind on SIGTERM as on Ctrl-C, so that partial files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = run(sys.argv[1:])
    gc.freeze()  # Spares the scan at exit.
    sys.exit(status)
