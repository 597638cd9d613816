"""The codecs of an experiment, one for each preset and grid combination."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from gpuqa.core import GpuqaError, about, as_file_name, unknown_name
from gpuqa.encoders import CommandDecoder, CommandEncoder, Encoder, merge_options
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.config.schema import CodecConfig, Config, GridConfig, PresetConfig
from gpuqa.experiment.planning.grid import combination_options
from gpuqa.experiment.planning.use_cases import all_presets
from gpuqa.experiment.run_info import CodecInfo, GridInfo, Rates, keys_text
from gpuqa.jobs import KnownFile
from gpuqa.points import Setting, encoder_setting, known_filter_files


@dataclass(frozen=True)
class PlannedCodec:
    name: str
    preset: str
    setting: Setting  # For any sequence and kind of rate. Those of its points are made from it.
    rates: Rates | None  # Its own.
    table: str  # Its name under `codecs`; for a combination, that of the grid's codec.
    streams: str | None = None
    has_presets: bool = True
    in_grid: bool = False

    @property
    def label(self) -> str:
        return f"{self.name} ({self.preset})" if self.preset else self.name

    def info(self) -> CodecInfo:
        setting = self.setting
        return CodecInfo(
            name=self.name,
            preset=self.preset,
            encoder=setting.encoder.name if setting.encoder else "",
            version=", ".join(filter(None, (setting.identity["stated_version"], setting.version))),
            options=setting.options,
            passes=setting.passes,
            command=setting.identity.get("command", []),
            elsewhere=setting.encoder is None,
            has_presets=self.has_presets,
            pairing=keys_text(setting.pairing),
        )


def plan_codecs(experiment: Experiment, grid: GridInfo | None) -> list[PlannedCodec]:
    config = experiment.config
    planned: list[PlannedCodec] = []
    for name, codec in config.codecs.items():
        with about(f"codecs.{name}"):
            planned += _presets(experiment, name, codec)
    if config.grid and grid:
        planned += _combinations(config, config.grid, grid, planned)
    return planned


def _presets(experiment: Experiment, name: str, codec: CodecConfig) -> Iterator[PlannedCodec]:
    """A codec without presets stands under each preset of the others, with the same points."""
    base = base_setting(experiment, codec)
    presets = codec.presets or dict.fromkeys(all_presets(experiment.config), PresetConfig())
    for preset_name, preset in presets.items():
        setting = replace(
            base,
            options=merge_options(codec.options, preset.options),
            passes=preset.passes or codec.passes or 1,
        )
        rates = preset.rates or codec.rates
        yield PlannedCodec(name, preset_name, setting, rates, name, codec.streams, bool(codec.presets))


def _combinations(
    config: Config, grid: GridConfig, info: GridInfo, named: list[PlannedCodec]
) -> Iterator[PlannedCodec]:
    if grid.codec not in config.codecs:
        raise GpuqaError(f"grid: {unknown_name('codec', grid.codec, config.codecs)}")
    if config.codecs[grid.codec].streams:
        raise GpuqaError(f"grid: {grid.codec} is encoded elsewhere and takes no options; name another codec")
    bases = [codec for codec in named if codec.name == grid.codec]
    for name, options in combination_options(grid, info):
        if name in config.codecs:
            raise GpuqaError(f"codecs.{name}: has the same name as one of the grid's combinations; rename it")
        for base in bases:
            setting = replace(base.setting, options=merge_options(base.setting.options, options))
            yield replace(base, name=name, setting=setting, in_grid=True)


def base_setting(experiment: Experiment, codec: CodecConfig) -> Setting:
    identity: dict[str, object] = {"stated_version": codec.version}
    encoder: Encoder | None = None
    decoder = None
    if codec.encoder:
        registered = encoder_setting(codec.encoder, codec.version)
        encoder, identity = registered.encoder, registered.identity
    elif codec.command:
        encoder = CommandEncoder(
            [*map(as_file_name, codec.command)],
            suffix=codec.suffix,
            input_suffix=codec.input_suffix,
            version_command=[*map(as_file_name, codec.version_command or ())],
            folder=experiment.folder,
        )
        identity |= {"command": codec.command, "suffixes": [codec.input_suffix, codec.suffix]}
    if codec.decoder:
        arguments = [*map(as_file_name, codec.decoder)]
        decoder = CommandDecoder(arguments, suffix=codec.decoded_suffix, folder=experiment.folder)
        identity["decoder"] = [codec.decoder, codec.decoded_suffix, decoder.version()]
    files = tuple(KnownFile.of(path) for command in (encoder, decoder) if command for path in command.files)
    version = encoder.version() if encoder else ""
    return Setting(
        encoder,
        version,
        identity,
        time_limit_seconds=codec.time_limit,
        decoder=decoder,
        program_files=files,
        pairing=codec.pairing,
        filter_files=known_filter_files(codec.pairing),
    )
