"""Text with `{name}` placeholders. `{{` and `}}` stand for braces, and values are never expanded again."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from gpuqa.core import named_file, unknown_name
from gpuqa.encoders.interface import EncodeSettings, OptionError

SEQUENCE = "sequence"  # An experiment fills it in first, since it can name a file for each.

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([\w.-]+)\}")


def placeholders(texts: Iterable[str]) -> set[str]:
    return {name for text in texts for name in _PLACEHOLDER.findall(text) if name}


def fill_placeholders(text: str, values: Mapping[str, str]) -> str:
    def value(match: re.Match[str]) -> str:
        name = match[1]
        if name is None:
            return match[0][0]
        if name not in values:
            raise OptionError(str(unknown_name("placeholder", name, values)))
        return values[name]

    return _PLACEHOLDER.sub(value, text)


def with_sequence(text: str, name: str) -> str:
    """`text` with that placeholder alone filled in, to be filled again later."""
    return _PLACEHOLDER.sub(lambda match: literal(name) if match[1] == SEQUENCE else match[0], text)


def literal(value: object) -> str:
    """Text that `fill_placeholders` gives back unchanged."""
    return str(value).replace("{", "{{").replace("}", "}}")


def file_named_by(text: str, folder: Path) -> Path | None:
    """Whether or not the braces in its name are doubled."""
    return named_file(text, folder) or (
        None if placeholders([text]) else named_file(fill_placeholders(text, {}), folder)
    )


def number_text(value: float) -> str:
    """A number as a command line wants it: 200, not 200.0 or 2e+02."""
    return str(int(value)) if value == int(value) else repr(float(value))


def rate_values(settings: EncodeSettings) -> dict[str, str]:
    if settings.qp is not None:
        return {"qp": str(settings.qp)}
    if settings.bitrate_kbps is None:
        return {"quality": number_text(settings.quality or 0)}
    bitrate = settings.bitrate_kbps
    return {"bitrate": number_text(bitrate), "bitrate_bps": str(round(bitrate * 1000))}


def filled_options(settings: EncodeSettings) -> dict[str, str]:
    """The options, with the rate put in where they name it, as in `vbv-maxrate={bitrate}`."""
    values = rate_values(settings)
    return {name: fill_placeholders(value, values) for name, value in settings.options.items()}
