"""Reading a plain command line without Typer, which is slow to import and loads pydantic.

That takes as long as scoring a hundred HD frames. Help, mistakes and rare spellings are left to Typer.
"""

import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

from gpuqa.cli.parameters import Argument


class _Parameter(NamedTuple):
    name: str
    kind: Any
    flags: tuple[str, ...]  # Empty for an argument.

    def put_value(self, found: dict[str, Any], text: str) -> None:
        if self.kind == list[str]:
            found[self.name] = [*found.get(self.name, ()), text]
        elif self.kind in (str, Path) or (self.kind is int and re.fullmatch("-?[0-9]{1,18}", text)):
            found[self.name] = self.kind(text)
        else:
            raise LookupError(text)


def plain_arguments(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """The value of each of the command's parameters but its context; None if Typer must read the line."""
    declared = [each for each in inspect.signature(command).parameters.values() if each.name != "context"]
    try:
        found = _read([_described(each) for each in declared], words)
    except (LookupError, StopIteration):
        return None
    values = {each.name: found.get(each.name, each.default) for each in declared}
    return None if any(value is inspect.Parameter.empty for value in values.values()) else values


def _described(parameter: inspect.Parameter) -> _Parameter:
    kind, declared = get_args(parameter.annotation)
    kind = get_args(kind)[0] if type(None) in get_args(kind) else kind
    if isinstance(declared, Argument):
        return _Parameter(parameter.name, kind, ())
    return _Parameter(parameter.name, kind, declared.flags or (f"--{parameter.name.replace('_', '-')}",))


def _read(parameters: Sequence[_Parameter], words: Sequence[str]) -> dict[str, Any]:
    options = {flag: each for each in parameters for flag in each.flags}
    arguments, found, left = [each for each in parameters if not each.flags], dict[str, Any](), iter(words)
    for word in left:
        flag, equals, value = word.partition("=") if word.startswith("--") else (word, "", "")
        if word == "-" or not word.startswith("-"):
            (arguments[0] if arguments[0].kind == list[str] else arguments.pop(0)).put_value(found, word)
        elif options[flag].kind is bool and not equals:
            found[options[flag].name] = True
        else:
            options[flag].put_value(found, value if equals else next(left))
    return found
