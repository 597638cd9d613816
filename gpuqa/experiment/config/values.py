"""The kinds of value that an experiment file holds."""

import unicodedata
from collections import Counter
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

Item = TypeVar("Item")


def _distinct(values: list[Item]) -> list[Item]:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"lists {value!r} twice; remove one")
    return values


def _not_a_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}; give a number")
    return value


def _name(text: str) -> str:
    if not text.strip() or any(unicodedata.category(char) in ("Cc", "Cs") for char in text):
        raise ValueError(f"{text!r} cannot be a name; use printable text")
    return text


def _text(value: Any) -> Any:
    """Numbers and booleans as a command line would have them."""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, str) and "\0" in value:
        raise ValueError("holds a null character; remove it")
    return str(value) if isinstance(value, int | float) else value


def _option_value(value: Any) -> Any:
    """A table stands for a list such as `x264-params`."""
    if isinstance(value, dict) and all(isinstance(item, str | int | float) for item in value.values()):
        return ":".join(f"{name}={_text(item)}" for name, item in value.items())
    return _text(value)


def _rising(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("must be [lowest, highest]")
    return pair


Name = Annotated[str, AfterValidator(_name)]
Text = Annotated[str, BeforeValidator(_text)]
Whole = Annotated[int, BeforeValidator(_not_a_boolean), Field(ge=0, lt=1 << 62)]
Count = Annotated[Whole, Field(ge=1)]
Number = Annotated[float, BeforeValidator(_not_a_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Bitrate = Annotated[Number, Field(ge=1, le=2_000_000)]
Options = dict[Name, Annotated[str, BeforeValidator(_option_value)]]
Command = Annotated[list[Text], Field(min_length=1)]
Suffix = Annotated[str, Field(pattern=r"^\.\w{1,16}$")]
Range = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_rising)]

Names = Annotated[list[Name], Field(min_length=1), AfterValidator(_distinct)]
Levels = Annotated[list[Whole], Field(min_length=1), AfterValidator(_distinct), AfterValidator(sorted)]
Bitrates = Annotated[list[Bitrate], Field(min_length=1), AfterValidator(_distinct), AfterValidator(sorted)]
Qp = Annotated[int, BeforeValidator(_not_a_boolean), Field(ge=-255, le=255)]
Qps = Annotated[list[Qp], Field(min_length=1), AfterValidator(_distinct), AfterValidator(sorted)]
Sizes = Annotated[list[Text], Field(min_length=1), AfterValidator(_distinct)]
Qualities = Annotated[list[Number], Field(min_length=1), AfterValidator(_distinct), AfterValidator(sorted)]
