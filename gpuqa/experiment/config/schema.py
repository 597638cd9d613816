"""The keys of an experiment file. docs/reference/experiment-keys.md is generated from the docstrings."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from gpuqa.core import GpuqaError, Message, unknown_name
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
    Qps,
    Qualities,
    Range,
    Sizes,
    Suffix,
    Text,
    Whole,
)
from gpuqa.experiment.run_info import ANY_PRESET, Rates
from gpuqa.points import RateKind
from gpuqa.video import PAIRING_FIELDS, PairingOptions, as_key

FORMAT_VERSION = 1


def _checked_offset(value: Any) -> Any:
    if value != "auto" and type(value) is not int:
        raise ValueError(f'is {value!r}; give a whole number, or "auto"')
    return value


class Section(BaseModel):
    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key in Config.model_fields and key not in known:
                raise ValueError(f"{key!r} does not belong here; move it above the first [table] of the file")
            if key not in known:
                raise ValueError(str(unknown_name("key", str(key), known)))
        return table


# TOML has only text for sizes and rates. All other options are switches or text.
_PAIRING_TYPES: dict[str, Any] = {
    "fps": Text | None,
    "start": Whole,
    "frames": Count | None,
    "every": Count,
    "offset": Annotated[Literal["auto"] | int | None, BeforeValidator(_checked_offset)],
    "pair": Literal["index", "time"] | None,
}
# In a sequence, these keys say what is encoded, so only a codec has them as options of the pairing.
_READING = "size", "pix_fmt", "fps", "start", "frames"


def _keys_for(names: Iterable[str]) -> Any:
    """A base class with those options of `PairingOptions` as keys."""
    keys: dict[str, Any] = {
        option.name: (
            _PAIRING_TYPES.get(option.name, bool if option.type is bool else str | None),
            Field(option.default, description=option.metadata["help"]),
        )
        for option in map(PAIRING_FIELDS.__getitem__, names)
    }
    return create_model("Keys", __base__=Section, **keys)


class PairingKeys(_keys_for(name for name in PAIRING_FIELDS if name not in _READING)):  # type: ignore[misc]
    """The options of `compare`, for the top level, a sequence or a codec.

    A codec's value overrides a sequence's, which overrides the top level's, and a codec cannot have `scale`.
    They affect scoring only, not what the encoder is given. A file that a filter reads, such as a LUT, needs
    an absolute path, and editing it scores the points again.
    """

    @property
    def pairing(self) -> dict[str, Any]:
        return self.model_dump(include=set(PairingKeys.model_fields), exclude_unset=True)

    @model_validator(mode="after")
    def _check_pairing(self) -> Self:
        try:
            PairingOptions(**self.pairing)
        except GpuqaError as error:
            raise ValueError(in_keys(error.message)) from None
        return self


class RateKeys(Section):
    """One of these keys, at the top level or in a sequence, a codec or a preset.

    The first of the following applies: the sequence's rates for that codec; the sequence's `qps` or
    `qualities`, if the codec's rates are of the same kind; the preset's; the codec's; the sequence's; its use
    case's `bitrates`; the top level's.
    """

    bitrates: Bitrates | None = None
    """Target bitrates in kbit/s."""
    qualities: Qualities | None = None
    """Constant-quality values, such as CRFs, on the encoder's own scale."""
    qps: Qps | None = None
    """Fixed quantisers."""

    @property
    def rates(self) -> Rates | None:
        return next((Rates(kind, tuple(own)) for kind in RateKind if (own := getattr(self, kind.key))), None)

    @model_validator(mode="after")
    def _one_kind_of_rate(self) -> Self:
        if len(given := [kind.key for kind in RateKind if getattr(self, kind.key)]) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`; keep one")
        return self


class SequenceConfig(RateKeys, PairingKeys):
    """`[[sequences]]`: a source clip. It also takes the [rate](#rates) and [pairing](#pairing) keys."""

    path: Annotated[Text, Field(min_length=1)]
    """The video file."""
    name: Name | None = None
    """Its name in the results. By default, the file's name without the suffix."""
    fps: Text | None = None
    """The frame rate for encoders and bitrates. It replaces the file's timestamps, even variable ones.

    A file with no frame rate needs it, if a target bitrate or a score depends on the rate.
    """
    size: str | None = None
    """The frame size of raw video, as `"1920x1080"`."""
    pix_fmt: str | None = None
    """The pixel format of raw video."""
    convert: str | None = None
    """A pixel format to convert to first, such as `"yuv420p"`. Scores are against the converted frames."""
    start: Whole = 0
    """The first frame to use, counted from 0."""
    frames: Count | None = None
    """How many frames to use. By default, all."""
    use_case: Name | None = None
    """The name of a [use case](#use-cases). `"auto"` picks a built-in one by frame size."""
    sequence_class: Annotated[Name | None, Field(alias="class")] = None
    """A class to average BD-rates over. `"{folder}"` stands for the name of the clip's folder."""
    sizes: Sizes | None = None
    """Replaces the top level's `sizes`."""
    codecs: dict[Name, RateKeys] = {}
    """Rates for one codec on this sequence, as `codecs.x265.qps = [22, 27]`."""


class PresetConfig(RateKeys):
    options: Options = {}
    """The encoder's options. A value can use `{bitrate}`, `{bitrate_bps}`, `{quality}`, `{qp}` and
    `{sequence}`.
    """
    passes: Annotated[Count, Field(le=2)] | None = None
    """1 or 2. By default, 1."""


class CodecConfig(_keys_for(_READING), PresetConfig, PairingKeys):  # type: ignore[misc]
    """`[codecs.NAME]`: an [encoder](encoders.md) with its settings.

    It needs exactly one of `encoder`, `command` and `streams`, and also takes the [rate](#rates) and
    [pairing](#pairing) keys.
    """

    encoder: Name | None = None
    """A video encoder in PyAV's FFmpeg, or a plug-in. `gpuqa list` shows them."""
    command: Command | None = None
    """An external program and its arguments, as a list."""
    streams: Annotated[Text, Field(min_length=1)] | None = None
    """A file name pattern for streams that were encoded elsewhere."""
    presets: dict[Name, PresetConfig] = {}
    """`presets.NAME` takes `options`, `passes` and the rate keys, and overrides the codec's."""
    time_limit: Positive | None = None
    """The seconds allowed for one encode. PyAV's encoders are stopped between frames."""
    version: Text | None = None
    """Any text, shown in the report. Changing it runs the encodes again."""
    version_command: Command | None = None
    """A command that prints the version of the program in `command`."""
    suffix: Suffix = ".mkv"
    """The suffix of the file that `command` writes."""
    input_suffix: Literal[".y4m", ".yuv"] = ".y4m"
    """What `command` reads: `".y4m"`, or `".yuv"` for raw planes."""
    decoder: Command | None = None
    """A command that decodes streams that FFmpeg cannot."""
    decoded_suffix: Literal[".y4m", ".yuv"] = ".y4m"
    """What `decoder` writes: `".y4m"`, or `".yuv"` for raw planes in the input's format."""

    @property
    def pairing(self) -> dict[str, Any]:
        return self.model_dump(include=set(PAIRING_FIELDS), exclude_unset=True)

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
        if self.streams and any(layer.options or layer.passes for layer in layers):
            raise ValueError("`streams` are encoded already, and take no `options` or `passes`; remove them")
        return self


class AnalyzerConfig(Section):
    """`[analyzers.NAME]`: a [stress test](../guides/analyzers.md).

    `overall` is always present, and takes only `weight`.
    """

    levels: Levels | None = None
    """By default the analyzer's own, without any that a sequence is too short for."""
    weight: Annotated[Number, Field(ge=0)] = 1.0
    """Its weight in the final score."""
    subsets: list[Levels] = []
    """Lists of levels on which a grid is also fitted, as `[[1, 15], [1, 2]]`."""
    sizes: Names | None = None
    """For `motion`: its frame sizes. By default, those of the sequences."""
    frames: Count = 100
    """For `motion`: its length."""
    fps: Text = "30"
    """For `motion`: its frame rate."""
    bitrates: Bitrates | None = None
    """For `motion`: its bitrates. By default, those of the sequences."""


def _speed_by_preset(value: Any) -> Any:
    return value if isinstance(value, dict) else {ANY_PRESET: value}


class UseCaseConfig(Section):
    """`[use_cases.NAME]`: a group of sequences with its own bitrates and speed requirement.

    The name of a [built-in use case](method.md#use-cases) overrides only the keys that you give.
    """

    bitrates: Bitrates | None = None
    """Target bitrates in kbit/s."""
    presets: Names | None = None
    """The presets to run. By default, all."""
    least_speed: Annotated[dict[str, Positive], BeforeValidator(_speed_by_preset)] = {}
    """The minimum encoding speed in frames/s: a number, or by preset, as `{ high_speed = 60 }`."""
    speed_bitrate: Bitrate | None = None
    """The bitrate at which speed is checked. By default, the middle one."""
    speed_size: str | None = None
    """The frame size that the minimum speed is meant for. At any other, it is scaled by the pixels."""
    bitrate_range: Range | None = None
    """`[low, high]` in kbit/s: compare relative bitrate in this range only."""


def _levels_by_name(options: Any) -> Any:
    """A list holds values of the encoder option that it is named after."""

    def named(option: str, values: list[Any]) -> dict[str, Any]:
        levels = {
            str(value).lower() if isinstance(value, bool) else str(value): {option: value} for value in values
        }
        if len(levels) < len(values):
            raise ValueError(f"{option} lists a level twice; remove one")
        return levels

    if not isinstance(options, dict):
        return options
    return {name: named(name, value) if isinstance(value, list) else value for name, value in options.items()}


class GridConfig(Section):
    """`[grid]`: combinations of one codec's options. The limits are 200,000, and 20 million points."""

    codec: Name
    """The codec to vary. Each combination overrides its options. It also runs unchanged."""
    options: Annotated[
        dict[Name, Annotated[dict[Name, Options], Field(min_length=2)]],
        Field(min_length=1),
        BeforeValidator(_levels_by_name),
    ]
    """For each option, a list of values, or named levels that each set several encoder options."""
    within: Name | None = None
    """An option list such as `"x264-params"` that the options go inside."""
    fraction: Count | None = None
    """Run a balanced sample of this many combinations. By default, all run."""
    seed: Whole = 0
    """The seed for that sample."""


class Config(RateKeys, PairingKeys):
    """These go above the first table, as do file-wide [rate](#rates) and [pairing](#pairing) keys."""

    format_version: Count = FORMAT_VERSION
    """The version of this format. A newer one is rejected."""
    name: Name | None = None
    """The report's title. By default, the file's name."""
    reference: Name | None = None
    """The codec that the others are compared with. By default the grid's codec, or the first."""
    metrics: Names = ["psnr", "ssim"]
    """Any [metrics](metrics.md). The first ranks the codecs and picks the worst frames."""
    metric_options: dict[str, dict[str, Any]] = {}
    """Options by metric, as `metric_options.vmaf.model = "neg"`."""
    sizes: Sizes | None = None
    """[Encode at each of these sizes](../guides/ladders.md), and score at the source's."""
    diagnose: bool = False
    """[Name each codec's weak parts](../guides/analyzers.md), from clips made for that purpose."""
    keep_streams: bool = False
    """Keep every stream in the run's `streams` folder."""
    ssim_db: bool = False
    """Use dB for the curves of `ssim`, `ms_ssim` and `ssim_ffmpeg`, in columns such as `ssim_db_y`.

    The value is the mean over frames of `-10 log10(1 - SSIM)`, capped at 100.
    """
    global_psnr: bool = False
    """Add `psnr_global_y`, `_u`, `_v` and `_yuv`: the PSNR of the clip's mean squared error."""
    bitrate_range: Range | None = None
    """`[low, high]` in kbit/s: compare relative bitrate in this range only."""
    gamma: Annotated[Number, Field(ge=0, le=1)] = 0.5
    """The weight of the bitrate ratio in [Q](../glossary.md), from 0 to 1. The slope gets the rest."""
    seed: Whole = 0
    """The seed for noise and synthetic motion."""
    timing: bool | None = None
    """[Time the encodes](method.md#timing) on their own. By default, on if there are use cases."""
    sequences: list[SequenceConfig] = []
    """See [sequences](#sequences)."""
    codecs: Annotated[dict[Name, CodecConfig], Field(min_length=1)]
    """See [codecs](#codecs)."""
    analyzers: dict[Name, AnalyzerConfig] = {}
    """See [analyzers](#analyzers)."""
    use_cases: dict[Name, UseCaseConfig] = {}
    """See [use cases](#use-cases)."""
    grid: GridConfig | None = None
    """See [grid](#grid)."""


def in_keys(text: str) -> Message:
    """A message with its options written as an experiment's keys."""
    return Message.of(text).with_options(as_key)
