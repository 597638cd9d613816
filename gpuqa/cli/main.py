"""The entry point: picks the command, and turns errors into one line and an exit status."""

import gc
import importlib
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from gpuqa.cli.console import print_notes
from gpuqa.core import (
    GpuqaError,
    __version__,
    gpu_failure,
    move_standard_output,
    overwriting,
    reserve_standard_output,
)

COMMANDS = (
    *("compare", "batch", "inspect", "modify", "synth", "run", "target", "report", "bdrate"),
    *("rdmodels", "study", "mos", "list", "selftest"),
)
BAD_INPUT = 2
_BROKEN_PIPE = 141  # As a shell reports SIGPIPE.
_TIMED_COMMANDS = "compare", "batch"  # Those whose start-up users notice.


class Command(click.Command):
    """Runs with standard output kept for its results, and under its `--overwrite`."""

    def invoke(self, ctx: click.Context) -> Any:
        with reserve_standard_output(), overwriting(ctx.params.pop("overwrite", False)):
            return super().invoke(ctx)


class _Commands(click.Group):
    """Imports only the command that is named."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for name in {cmd_name} & set(COMMANDS) or COMMANDS:  # For a mistyped one, Click suggests among all.
            if name not in self.commands:
                self.command(name, cls=Command)(importlib.import_module(f"gpuqa.cli.commands.{name}").command)
        return self.commands.get(cmd_name)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110, "show_default": True},
)
@click.version_option(__version__, message="gpuqa %(version)s", help="Print the version.")
def program() -> None:
    """Score video, and find out which codec is better and which part of it is weak."""


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        # Click's own `main` would turn Ctrl-C and a closed pipe into status 1, which means a failed gate.
        with program.make_context("gpuqa", list(arguments)) as context:
            program.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as mistake:
        mistake.show()
        return BAD_INPUT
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
    move_standard_output()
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
