"""A codec's settings for the points that it has: by kind of rate, and by sequence where it names them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from gpuqa.core import GpuqaError, about, as_file_name, named_file
from gpuqa.encoders import (
    SEQUENCE,
    fill_placeholders,
    flatten_options,
    placeholders,
    replace_values,
    with_sequence,
)
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.planning.codecs import PlannedCodec, base_setting
from gpuqa.points import OptionFiles, RateKind, Setting


class PointSettings:
    def __init__(self, experiment: Experiment, sequences: Iterable[str]) -> None:
        self._experiment, self._sequences = experiment, list(dict.fromkeys(sequences))
        self._files = OptionFiles(experiment.folder)
        self._programs: dict[tuple[str, str], Setting] = {}
        self._checked: set[str] = set()

    def names_sequences(self, codec: PlannedCodec) -> bool:
        return bool(self._templates(codec))

    def of(self, codec: PlannedCodec, kind: RateKind, sequence: str) -> Setting:
        setting = codec.setting
        with about(f"codecs.{codec.table}"):
            if kind == RateKind.QP and setting.encoder and not setting.encoder.takes_qp:
                raise GpuqaError(f"{setting.encoder.name} has no fixed-QP mode; give it `bitrates`")
            if templates := self._templates(codec):
                self._check_files(templates)
                setting = self._for_sequence(codec, sequence)
        return self._files.attach(replace(setting, rate_kind=kind))

    def _templates(self, codec: PlannedCodec) -> list[str]:
        """The arguments and values that hold {sequence}. An option of that name comes first."""
        keys, options = self._experiment.config.codecs[codec.table], codec.setting.options
        texts = [*(keys.command or ()), *(keys.decoder or ()), *options.values()]
        if SEQUENCE in options or not any(f"{{{SEQUENCE}}}" in text for text in texts):
            return []
        texts[len(texts) - len(options) :] = flatten_options(options).values()
        return [text for text in texts if SEQUENCE in placeholders([text])]

    def _for_sequence(self, codec: PlannedCodec, name: str) -> Setting:
        def filled(arguments: Sequence[str] | None) -> list[str] | None:
            return [with_sequence(argument, name) for argument in arguments] if arguments else None

        if (codec.table, name) not in self._programs:
            keys = self._experiment.config.codecs[codec.table]
            if "=" in name and (keys.command or keys.decoder):  # A file in an argument begins after its last.
                raise GpuqaError(
                    f"{{sequence}} cannot be substituted for {name!r}; give it a `name` without ="
                )
            keys = keys.model_copy(update={"command": filled(keys.command), "decoder": filled(keys.decoder)})
            self._programs[codec.table, name] = base_setting(self._experiment, keys)
        options = replace_values(
            codec.setting.options,
            lambda _, value: with_sequence(value, name) if SEQUENCE in placeholders([value]) else None,
        )
        return replace(self._programs[codec.table, name], options=options, passes=codec.setting.passes)

    def _check_files(self, templates: list[str]) -> None:
        """A file that is absent would pass for one that the encoder is to write, and go unnoticed."""
        folder = self._experiment.folder
        for template in (
            template.rpartition("=")[2] for template in templates if template not in self._checked
        ):
            if placeholders([template]) != {SEQUENCE}:
                continue
            paths = [fill_placeholders(template, {SEQUENCE: name}) for name in self._sequences]
            absent = [path for path in paths if not named_file(as_file_name(path), folder)]
            is_in_a_folder = "/" in template and not Path(template).is_absolute()
            if absent and (len(absent) < len(paths) or is_in_a_folder):
                raise GpuqaError(
                    f"{folder / absent[0]}: no such file; {template} needs one for each sequence"
                )
        self._checked.update(templates)
