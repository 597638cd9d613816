"""How a point's stream comes about."""

import socket
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from gpuqa.core import WorkerError, as_file_name, as_text
from gpuqa.encoders import (
    ENCODERS,
    CommandDecoder,
    CommandEncoder,
    Encoder,
    EncodeSettings,
    PyAvEncoder,
    Rate,
    copy_into,
    literal,
    replace_values,
)
from gpuqa.jobs import KnownFile, plugin_digest
from gpuqa.points.clips import canonical_text
from gpuqa.points.rate_kinds import RateKind


@dataclass(frozen=True)
class Setting:
    """An encoder with its options, at any rate; or one `stream` that was encoded elsewhere."""

    encoder: Encoder | None
    version: str = ""
    identity: dict[str, Any] = field(default_factory=dict)  # What else tells this encoder from others.
    options: dict[str, str] = field(default_factory=dict)
    passes: int = 1
    rate_kind: RateKind = RateKind.BITRATE
    time_limit_seconds: float | None = None
    decoder: CommandDecoder | None = None
    stream: KnownFile | None = None
    program_files: tuple[KnownFile, ...] = ()  # The versions cover these.
    option_files: tuple[KnownFile, ...] = ()
    files_to_copy: tuple[Path, ...] = ()  # Those of `option_files` that were not given by their full paths.
    pairing: dict[str, Any] = field(default_factory=dict)
    filter_files: tuple[KnownFile, ...] = ()

    @cached_property
    def description(self) -> str:
        rate = cast(Rate, self.rate_kind.placeholder)
        revision = self.encoder.revision(rate, self.options) if self.encoder else ""
        return canonical_text(
            **self.identity,
            **{f"file {index}": file.sha256 for index, file in enumerate(self.option_files)},
            **({"pairing": self.pairing} if self.pairing else {}),
            **{f"filter file {index}": file.sha256 for index, file in enumerate(self.filter_files)},
            **({"fixed_qp": True} if self.rate_kind == RateKind.QP else {}),
            **({"revision": revision} if revision else {}),
            version=self.version,
            options=self.options,
            passes=self.passes,
            by_quality=self.rate_kind != RateKind.BITRATE,
            stream=self.stream and self.stream.sha256,
        )

    def verify_files(self) -> None:
        for file in filter(None, (self.stream, *self.program_files, *self.option_files, *self.filter_files)):
            file.verify()

    def at(self, rate: float, folder: Path) -> EncodeSettings:
        """Its options name copies, in `folder`, of the user's files."""
        copies = {literal(file): literal(copy_into(folder, file)) for file in self.files_to_copy}
        options = replace_values(self.options, lambda _, value: copies.get(value))
        # A program is given arguments in the locale's encoding, and PyAV takes options as UTF-8.
        spelled = as_file_name if isinstance(self.encoder, CommandEncoder) else as_text
        options = {name: spelled(value) for name, value in options.items()}
        bitrate, quality, qp = (rate if kind == self.rate_kind else None for kind in RateKind)
        whole_qp = None if qp is None else int(qp)
        return EncodeSettings(bitrate, quality, options, self.passes, self.time_limit_seconds, whole_qp)


def encoder_setting(name: str, stated_version: str | None = None) -> Setting:
    """For an encoder of the registry, with no options yet."""
    encoder = ENCODERS.get(name)
    identity = {"stated_version": stated_version, "encoder": name}
    identity |= {} if type(encoder) is PyAvEncoder else {"plugin": plugin_digest(encoder)}
    return Setting(
        encoder, encoder.version(), identity, program_files=tuple(map(KnownFile.of, encoder.files))
    )


def other_version(name: str, here: object, planned: object) -> WorkerError:
    return WorkerError(
        f"the worker at {socket.gethostname()} has {name} as {here!r}, not {planned!r}; install the same "
        "everywhere, restart the workers, and run again"
    )
