"""The keys of an experiment file. docs/experiments.md describes each."""

import re
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from gpuqa.core.errors import GpuqaError, unknown_name
from gpuqa.core.wording import listed
from gpuqa.experiment.config.values import (
    Bitrate,
    Bitrates,
    Command,
    Count,
    Levels,
    Name,
    Names,
    Number,
    Options,
    Positive,
    Qualities,
    Range,
    Suffix,
    Text,
    Whole,
)
from gpuqa.experiment.run_info import ANY_PRESET
from gpuqa.video.pairing.options import PairingOptions

FORMAT_VERSION = 1


def _checked_offset(value: Any) -> Any:
    if value != "auto" and type(value) is not int:
        raise ValueError(f'is {value!r}; give a whole number, or "auto"')
    return value


class Table(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key in Config.model_fields and key not in cls.model_fields:
                raise ValueError(f"{key!r} does not belong here; move it above the first [table] of the file")
            if key not in cls.model_fields:
                raise ValueError(str(unknown_name("key", str(key), cls.model_fields)))
        return table


class PairingKeys(Table):
    """The options of `compare` that the whole file, a sequence or a codec can set."""

    every: Count = 1
    offset: Annotated[Literal["auto"] | int, BeforeValidator(_checked_offset)] = 0
    shortest: bool = False
    pair: Literal["index", "time"] | None = None
    crop: str | None = None
    crop_ref: str | None = None
    crop_dist: str | None = None
    filter_ref: str | None = None
    filter_dist: str | None = None
    no_film_grain: bool = False
    stretch: bool = False
    scale: str | None = None
    keep_range: bool = False
    matrix: str | None = None
    allow_damaged: bool = False

    @property
    def pairing(self) -> dict[str, Any]:
        return self.model_dump(include=set(PairingKeys.model_fields), exclude_unset=True)

    @model_validator(mode="after")
    def _check_pairing(self) -> Self:
        try:
            PairingOptions(**self.pairing)
        except GpuqaError as error:
            raise ValueError(str(error).replace("--", "")) from None
        return self


class SequenceConfig(PairingKeys):
    path: Annotated[Text, Field(min_length=1)]
    name: Name | None = None
    fps: Text | None = None
    size: str | None = None
    pix_fmt: str | None = None
    convert: str | None = None
    start: Whole = 0
    frames: Count | None = None
    use_case: Name | None = None
    bitrates: Bitrates | None = None


class PresetConfig(Table):
    options: Options = {}
    passes: Annotated[Count, Field(le=2)] | None = None
    bitrates: Bitrates | None = None
    qualities: Qualities | None = None

    @model_validator(mode="after")
    def _one_kind_of_rate(self) -> Self:
        if self.bitrates and self.qualities:
            raise ValueError("has both `bitrates` and `qualities`; keep one")
        return self


class CodecConfig(PresetConfig, PairingKeys):
    encoder: Name | None = None
    command: Command | None = None
    streams: Annotated[Text, Field(min_length=1)] | None = None
    presets: dict[Name, PresetConfig] = {}
    time_limit: Positive | None = None
    version: Text | None = None
    version_command: Command | None = None
    suffix: Suffix = ".mkv"
    input_suffix: Literal[".y4m", ".yuv"] = ".y4m"
    decoder: Command | None = None
    decoded_suffix: Literal[".y4m", ".yuv"] = ".y4m"
    # A sequence's keys of these names are about its source. These are about the streams.
    size: str | None = None
    pix_fmt: str | None = None
    fps: Text | None = None
    start: Whole = 0
    frames: Count | None = None

    @property
    def pairing(self) -> dict[str, Any]:
        return self.model_dump(include={each.name for each in fields(PairingOptions)}, exclude_unset=True)

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if sum(kind is not None for kind in (self.encoder, self.command, self.streams)) != 1:
            raise ValueError("needs exactly one of `encoder`, `command` and `streams`")
        if self.scale:
            raise ValueError(
                "`scale` would put one codec on a scale of its own; give it for a sequence, or for all"
            )
        needs = dict.fromkeys(("suffix", "input_suffix", "version_command"), "command")
        for key, needed in {**needs, "decoded_suffix": "decoder"}.items():
            if key in self.model_fields_set and getattr(self, needed) is None:
                raise ValueError(f"`{key}` has no effect without `{needed}`; remove it")
        layers: list[PresetConfig] = [self, *self.presets.values()]
        if self.streams and any(each.options or each.passes for each in layers):
            raise ValueError("`streams` are encoded already, and take no `options` or `passes`; remove them")
        return self


class AnalyzerConfig(Table):
    levels: Levels | None = None
    weight: Annotated[Number, Field(ge=0)] = 1.0
    subsets: list[Levels] = []
    # For analyzers that make their own video:
    sizes: Names | None = None
    frames: Count = 100
    fps: Text = "30"
    bitrates: Bitrates | None = None


def _speed_by_preset(value: Any) -> Any:
    return value if isinstance(value, dict) else {ANY_PRESET: value}


class UseCaseConfig(Table):
    bitrates: Bitrates | None = None
    presets: Names | None = None
    least_speed: Annotated[dict[str, Positive], BeforeValidator(_speed_by_preset)] = {}
    speed_bitrate: Bitrate | None = None
    speed_size: str | None = None
    bitrate_range: Range | None = None


def _levels_by_name(options: Any) -> Any:
    """A list holds values of the encoder option that it is named after."""

    def named(option: str, values: list[Any]) -> dict[str, Any]:
        levels = {
            str(each).lower() if isinstance(each, bool) else str(each): {option: each} for each in values
        }
        if len(levels) < len(values):
            raise ValueError(f"{option} lists a level twice; remove one")
        return levels

    if not isinstance(options, dict):
        return options
    return {name: named(name, each) if isinstance(each, list) else each for name, each in options.items()}


class GridConfig(Table):
    codec: Name
    options: Annotated[
        dict[Name, Annotated[dict[Name, Options], Field(min_length=2)]],
        Field(min_length=1),
        BeforeValidator(_levels_by_name),
    ]
    within: Name | None = None
    fraction: Count | None = None
    seed: Whole = 0


class Config(PairingKeys):
    format_version: Count = FORMAT_VERSION
    name: Name | None = None
    reference: Name | None = None
    metrics: Names = ["psnr", "ssim"]
    metric_options: dict[str, dict[str, Any]] = {}
    bitrates: Bitrates | None = None
    bitrate_range: Range | None = None
    gamma: Annotated[Number, Field(ge=0, le=1)] = 0.5
    seed: Whole = 0
    timing: bool | None = None
    sequences: list[SequenceConfig] = []
    codecs: Annotated[dict[Name, CodecConfig], Field(min_length=1)]
    analyzers: dict[Name, AnalyzerConfig] = {}
    use_cases: dict[Name, UseCaseConfig] = {}
    grid: GridConfig | None = None


def keys_for_flags(message: str) -> str:
    """For the end of a message that advises flags of `compare`: the keys that stand for them."""
    names = (flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", message))
    keys = listed(name for name in names if name in PairingOptions.__dataclass_fields__)
    return keys and f" (as keys of the codec: {keys})"
