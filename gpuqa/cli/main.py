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
from typing import Annotated, Any

import typer

from gpuqa.cli.console import print_notes
from gpuqa.cli.plain_line import plain_arguments
from gpuqa.core.errors import GpuqaError
from gpuqa.core.version import __version__

COMMANDS = (
    *("compare", "batch", "inspect", "modify", "synth", "run", "target", "report", "bdrate"),
    *("rdmodels", "study", "mos", "list", "selftest"),
)
BAD_INPUT = 2
_BROKEN_PIPE = 141  # As a shell reports SIGPIPE.
_TIMED_COMMANDS = "compare", "batch"  # Those whose start-up users notice.


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpuqa {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Score video, and find out which codec is better and which part of it is weak."""


def _build_app(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Rich alone would use up the time allowed for --help.
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in names:
        app.command(name)(_command(name))
    return app


def _command(name: str) -> Callable[..., None]:
    return importlib.import_module(f"gpuqa.cli.commands.{name}").command


def _dispatch(arguments: Sequence[str]) -> None:
    name = arguments[0] if arguments else ""
    if name in _TIMED_COMMANDS and (given := plain_arguments(_command(name), arguments[1:])):
        _command(name)(context=SimpleNamespace(params=given), **given)
    else:
        _build_app([name] if name in COMMANDS else COMMANDS)(args=list(arguments), prog_name="gpuqa")


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        _dispatch(arguments)
    except typer.Exit as stop:
        return stop.exit_code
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
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print_notes([str(message)], "warning")


def main() -> None:
    warnings.showwarning = _show_warning
    if sys.stderr.isatty():  # Which kernel is being compiled.
        kernels = logging.getLogger("gpuqa_kernels")
        kernels.setLevel(logging.INFO)
        kernels.addHandler(logging.StreamHandler())
    if "".join(sys.argv[1:2]) in _TIMED_COMMANDS:  # Their matrices are tiny, and BLAS's idle threads spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unwind on SIGTERM as on Ctrl-C, so that partial files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Scanning all that torch and pandas import, again and again and once more at exit, takes about a second.
    gc.set_threshold(100_000, 20, 100)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
