"""External programs as encoders and decoders, from templates of their arguments.

A template reads `{input}` and writes `{output}`; where it lacks either, standard input or output stands in.
Relative paths in it start from `folder`, and it is given copies of those files.
"""

import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from gpuqa.core import GpuqaError, StrPath, file_digest, run_program
from gpuqa.encoders.file_copies import copy_into
from gpuqa.encoders.hardware import hardware_family
from gpuqa.encoders.ignored import ignored_option
from gpuqa.encoders.interface import Encoder, EncodeSettings, OptionError, Rate, RawClip
from gpuqa.encoders.named_programs import WRAPPERS, named_programs, only_launch
from gpuqa.encoders.sessions import hardware_session
from gpuqa.encoders.templates import (
    SEQUENCE,
    file_named_by,
    fill_placeholders,
    filled_options,
    literal,
    placeholders,
    rate_values,
)
from gpuqa.video import UNTAGGED, VideoFormat

_SECONDS_TO_ANSWER = 30
# A name and its value, in `--name value`, `--name=value` or a list of `name=value`.
_OPTION = re.compile(r"(?: -+|[ :](?=[\w-]+=))([\w-]+)(?=(?:[ =]([^ :]*))?)")


class _Template:
    """It runs in a scratch folder, on copies of the files that it names by relative paths."""

    def __init__(self, arguments: Sequence[str], folder: StrPath) -> None:
        if not arguments or isinstance(arguments, str):
            raise GpuqaError("a command is a list: the program, then each argument")
        base, named = Path(folder).absolute(), Path(arguments[0])
        program = shutil.which(base / named.expanduser() if named.name != arguments[0] else named)
        if program is None:
            raise GpuqaError(f"{arguments[0]}: no such program; install it, or give its path")
        self.name = named.name
        self.files = [Path(program).absolute()]
        self.arguments = [literal(self.files[0]), *arguments[1:]]
        self._to_copy: dict[int, tuple[str, Path]] = {}
        for place, argument in enumerate(arguments[1:], 1):
            option, equals, value = argument.rpartition("=")
            if (file := file_named_by(value, base)) is None:
                continue
            self.files.append(file)
            self.arguments[place] = f"{option}{equals}{literal(file)}"
            if not Path(value).is_absolute() and (equals or not only_launch(arguments[:place])):
                self._to_copy[place] = option + equals, file
        self._given_files = self.files.copy()
        self.files += self.programs({})

    def words(self, options: Mapping[str, str]) -> list[str]:
        """The arguments, with the options filled in. Other placeholders stay."""
        kept = {name: f"{{{name}}}" for name in placeholders(self.arguments)}
        return [fill_placeholders(argument, kept | dict(options)) for argument in self.arguments]

    def programs(self, options: Mapping[str, str]) -> list[Path]:
        """Those that it names besides its first, as this machine finds them."""
        return [
            program for program in named_programs(self.words(options)) if program not in self._given_files
        ]

    def arguments_in(self, folder: Path) -> list[str]:
        arguments = self.arguments.copy()
        for place, (option, file) in self._to_copy.items():
            arguments[place] = option + literal(copy_into(folder, file))
        return arguments

    def digest(self, more: str = "") -> str:
        return _digest([*self._given_files, *self.programs({})], more)

    def check_wrapper(self, options: Mapping[str, str]) -> None:
        """`nice` would start, and fail, at every point."""
        names = [file.name for file in (*self._given_files, *self.programs(options))]
        if set(names) <= set(WRAPPERS) and not any("/" in value for value in options.values()):
            raise OptionError(
                f"{self.name} is given no program that is installed ({' '.join(self.words(options)[1:])}); "
                "install it, or give its path"
            )

    def ask(self, arguments: Sequence[str] = ()) -> str:
        """What it prints, or what `arguments` do."""
        with tempfile.TemporaryDirectory() as name:
            arguments = arguments or [
                fill_placeholders(argument, {}) for argument in self.arguments_in(Path(name))
            ]
            deadline = time.monotonic() + _SECONDS_TO_ANSWER
            late = f"it must answer within {_SECONDS_TO_ANSWER} seconds, so check the command"
            return run_program(arguments, Path(name), deadline=deadline, if_late=late)

    def run(self, values: dict[str, str], deadline: float | None, *, wants_output: bool = True) -> str:
        used, output = placeholders(self.arguments), Path(values["output"])
        printed = run_program(
            [fill_placeholders(argument, values) for argument in self.arguments_in(output.parent)],
            output.parent,
            deadline=deadline,
            stdin=None if "input" in used else Path(values["input"]),
            stdout=None if "output" in used else output,
        )
        if wants_output and not (output.is_file() and output.stat().st_size):
            raise GpuqaError(f"{self.name} wrote nothing; check where the command has {{output}}")
        return printed


class CommandEncoder(Encoder):
    """An external program as an encoder: the `command` of an experiment's codec."""

    takes_qp = True

    def __init__(
        self,
        command: Sequence[str],
        *,
        suffix: str = ".mkv",
        input_suffix: str = ".y4m",
        version_command: Sequence[str] = (),
        folder: StrPath = ".",
    ) -> None:
        self._command = _Template(command, folder)
        self._version_command = _Template(version_command, folder) if version_command else None
        self.name, self.suffix, self.input_suffix = self._command.name, suffix, input_suffix
        self.files = tuple(self._command.files)
        self.is_told_tags = not placeholders(self._command.arguments).isdisjoint(UNTAGGED.tag_names())

    def version(self) -> str:
        """What the program says, and a digest of that, of the program, and of the files that it is given."""
        said = self._version_command.ask() if self._version_command else ""
        first_line = said.strip().partition("\n")[0].strip()
        return f"{first_line or self.name} (digest {self._command.digest(said)})"

    def revision(self, rate: Rate, options: Mapping[str, str]) -> str:
        """A digest of the programs that the options name. An experiment tracks those given by paths."""
        bare = {name: value for name, value in options.items() if not Path(value).is_absolute()}
        programs = [program for program in self._command.programs(bare) if program not in self.files]
        return _digest(programs) if programs else ""

    def session(self, settings: EncodeSettings) -> AbstractContextManager[None]:
        words = (word for text in self._command.words(settings.options) for word in text.split())
        return hardware_session(next(filter(None, map(hardware_family, words)), None))

    def check(self, video_format: VideoFormat, fps: Fraction, settings: EncodeSettings) -> None:
        used = placeholders(self._command.arguments)
        clip = RawClip(Path(), video_format, fps, 1)
        facts, rate = _facts(clip, Path(), Path()), rate_values(settings)
        for name in settings.options:
            if name in facts or name in rate:
                raise OptionError(f"gpuqa itself fills in {{{name}}}; give the option another name")
            if name not in used:
                raise OptionError(f"the command does not use the option {name!r}; put {{{name}}} in it")
        for argument in self._command.arguments:
            fill_placeholders(argument, {**_tags(clip), **filled_options(settings), **rate, **facts})
        if (used | placeholders(settings.options.values())).isdisjoint(rate):
            raise OptionError(f"the command is the same at every rate; put {{{next(iter(rate))}}} in it")
        if (settings.passes == 2) != ("pass" in used):
            raise OptionError("{pass} in the command and passes = 2 go together; give both or neither")
        self._command.check_wrapper(settings.options)
        if (settings.quality or 0) % 1 and self._rounds_quality():
            raise OptionError(f"ffmpeg would round the quality {rate['quality']}; give whole numbers")

    def _rounds_quality(self) -> bool:
        """FFmpeg rounds for an option of whole numbers without a word, but its help gives the type."""
        pairs = list(pairwise(self._command.arguments))
        names = [name for flag, name in pairs if re.fullmatch(r"-(c|codec|vcodec)(:v\S*)?", flag)]
        flags = [flag.partition(":")[0] for flag, value in pairs if value == "{quality}"]
        ffmpeg = next((file for file in self.files if file.name.startswith("ffmpeg")), None)
        if not (names and flags and ffmpeg and os.access(ffmpeg, os.X_OK)):
            return False
        said = self._command.ask([str(ffmpeg), "-h", f"encoder={names[-1]}"])
        return any(re.search(rf"^ *{re.escape(flag)} +<int", said, re.MULTILINE) for flag in flags)

    def copy_files(self, folder: Path) -> None:
        """`encode` does this too, but then it would count in the encoding time."""
        self._command.arguments_in(folder)

    def encode(self, clip: RawClip, output: Path, settings: EncodeSettings) -> None:
        with self.session(settings):
            self._run_passes(clip, output, settings)

    def _run_passes(self, clip: RawClip, output: Path, settings: EncodeSettings) -> None:
        deadline = _deadline(settings)
        values = (
            _tags(clip) | filled_options(settings) | rate_values(settings) | _facts(clip, clip.path, output)
        )
        given = dict(_OPTION.findall(fill_placeholders(" ".join(self._command.arguments), values)))
        for number in range(1, settings.passes + 1):
            output.unlink(missing_ok=True)  # FFmpeg would ask before it replaced the first pass's stream.
            values["pass"] = str(number)
            printed = self._command.run(values, deadline, wants_output=number == settings.passes)
            if refused := ignored_option(printed.splitlines(), given):
                raise OptionError(f"{self.name} ignored an option ({refused}); correct the command")


class CommandDecoder:
    """For streams that FFmpeg cannot read. It writes Y4M, or with the suffix ".yuv" bare planes."""

    def __init__(self, command: Sequence[str], *, suffix: str = ".y4m", folder: StrPath = ".") -> None:
        self._command, self._suffix = _Template(command, folder), suffix
        self.files = tuple(self._command.files)
        facts = _facts(RawClip(Path(), VideoFormat(1, 1), Fraction(1), 1), Path(), Path())
        for argument in self._command.arguments:
            fill_placeholders(argument, facts | {SEQUENCE: ""})
        if SEQUENCE not in placeholders(self._command.arguments):
            self._command.check_wrapper({})

    def version(self) -> str:
        return f"{self._command.name} (digest {self._command.digest()})"

    def decode(self, stream: Path, folder: Path, clip: RawClip, settings: EncodeSettings) -> Path:
        decoded = folder / f"decoded{self._suffix}"
        if stream.parent != folder and "input" in placeholders(self._command.arguments):
            stream = copy_into(folder, stream)  # It was encoded elsewhere, and is the user's.
        self._command.run(_facts(clip, stream, decoded), _deadline(settings))
        return decoded


def _digest(files: Sequence[Path], more: str = "") -> str:
    return hashlib.sha256("".join((*map(file_digest, files), more)).encode()).hexdigest()[:16]


def _deadline(settings: EncodeSettings) -> float | None:
    return time.monotonic() + settings.time_limit_seconds if settings.time_limit_seconds else None


def _tags(clip: RawClip) -> dict[str, str]:
    """A user's option of the same name comes before these."""
    levels = "pc" if clip.format.full_range else "tv"
    shape = "{}:{}".format(*(clip.pixel_aspect or 1).as_integer_ratio())
    return {
        **clip.colour.tag_names(),
        "color_range": levels,
        "field_order": clip.colour.field_order,
        "sar": shape,
    }


def _facts(clip: RawClip, source: Path, output: Path) -> dict[str, str]:
    facts = {
        "input": source.absolute(),
        "output": output.absolute(),
        "width": clip.format.width,
        "height": clip.format.height,
        "pix_fmt": clip.format.pix_fmt,
        "bits": clip.format.bits,
        "frames": clip.frames,
        "fps": clip.fps,
        "fps_decimal": f"{float(clip.fps):g}",
        "pass": 1,
        "stats": "pass.log",
    }
    return {name: str(value) for name, value in facts.items()}
