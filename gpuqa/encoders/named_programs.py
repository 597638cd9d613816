"""The programs that a command starts, besides its first."""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

WRAPPERS = ("env", "nice", "taskset", "timeout")

_SHELL = re.compile(r"(ba|da|z)?sh(\.exe)?")
_INTERPRETER = re.compile(r"(python[\d.]*|(ba|da|z)?sh|perl|ruby|node|java|wine(64)?)(\.exe)?")
# These start no other program, so the `info` of their `-loglevel info` is not GNU's.
_ENCODER = re.compile(r"(ffmpeg|x264|x265|SvtAv1EncApp|aomenc|vpxenc|rav1e|vvencapp)(\.exe)?")
_SHELL_WORD = re.compile(r"""[^\s;|&<>()`'"]+""")


def only_launch(arguments: Sequence[str]) -> bool:
    """Whether the next argument is the program itself, as after `python -u`. It needs its own folder."""
    allowed = None
    for argument in arguments:
        if Path(argument).name in WRAPPERS:
            allowed = r"-[a-z]|[\d,-]+|\w+=.*"
        elif _INTERPRETER.fullmatch(Path(argument).name):
            allowed = r"-[a-zA-Z]|-jar"
        elif not (allowed and re.fullmatch(allowed, argument)):
            return False
    return True


def named_programs(arguments: Sequence[str]) -> list[Path]:
    """What the later words name on the PATH, or by absolute paths. `env PATH=...` is followed."""
    found, search_path = [], None
    for word in _later_words(arguments):
        name, _, value = word.rpartition("=")
        if name == "PATH":
            search_path = value
        elif Path(value).name == value or Path(value).is_absolute():
            found.append(shutil.which(value, os.X_OK | os.R_OK, search_path))
    return list(dict.fromkeys(Path(program).absolute() for program in found if program))


def _later_words(arguments: Sequence[str]) -> Iterator[str]:
    has_shell = False
    for place, (before, argument) in enumerate(pairwise(arguments)):
        name = Path(before).name
        if _ENCODER.fullmatch(name) and only_launch(arguments[:place]):
            return
        has_shell = has_shell or bool(_SHELL.fullmatch(name))
        is_script = (has_shell and re.fullmatch(r"-[a-z]*c", before)) or before == "-S"  # As in `env -S`.
        yield from _SHELL_WORD.findall(argument) if is_script else [argument]
