"""The commands as a Typer application, which gives help and explains mistakes."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, get_args

import typer

from gpuqa.cli.console import print_line
from gpuqa.cli.options import Command, with_parameters
from gpuqa.cli.parameters import Argument, Context
from gpuqa.core.version import __version__


def _print_version(wanted: bool) -> None:
    if wanted:
        print_line(f"gpuqa {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Score video, and find out which codec is better and which part of it is weak."""


def build_app(commands: Mapping[str, Command]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Rich alone would use up the time allowed for --help.
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name, command in commands.items():
        declared = inspect.signature(command).parameters.values()
        converted = [each.replace(annotation=_for_typer(each.annotation)) for each in declared]
        app.command(name)(with_parameters(command, converted))
    return app


def _for_typer(annotation: Any) -> Any:
    if annotation is Context:
        return typer.Context
    kind, declared = get_args(annotation)
    make: Callable[..., Any] = typer.Argument if isinstance(declared, Argument) else typer.Option
    return Annotated[kind, make(*declared.flags, **declared.settings)]
