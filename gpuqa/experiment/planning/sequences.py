"""The sequences of an experiment."""

from collections.abc import MutableMapping
from dataclasses import dataclass, replace
from pathlib import Path

from gpuqa.core import GpuqaError, about, as_text, unknown_name
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.config.schema import Config, SequenceConfig
from gpuqa.experiment.planning.use_cases import choose_use_case, rates_of
from gpuqa.experiment.run_info import ORIGINAL, Rates, SequenceInfo, keys_text
from gpuqa.points import Clip, RateKind, SourceOptions, open_clip


@dataclass(frozen=True)
class PlannedClip:
    sequence: str
    use_case: str
    rates: Rates | None  # For codecs that have none.
    clip: Clip
    analyzer: str = ORIGINAL
    keys: SequenceConfig | None = None
    sizes: list[str] | None = None

    def rates_for(self, codec: str, own: Rates | None) -> Rates | None:
        """`own` are the codec's. They replace a sequence's bitrates, but not its qualities or QPs."""
        if self.keys and codec in self.keys.codecs:
            return self.keys.codecs[codec].rates
        stated = self.keys.rates if self.keys else None
        if own and stated and own.kind == stated.kind != RateKind.BITRATE:
            return stated
        return own or self.rates

    @property
    def sequence_class(self) -> str:
        named, source = self.keys and self.keys.sequence_class, self.clip.source
        if source and named == "{folder}":
            return as_text(source.file.path.parent.resolve().name)
        return named or ""

    @property
    def axis(self) -> float:
        return self.clip.modification.axis(self.clip.level) if self.clip.modification else 0.0

    def sequence_info(self) -> SequenceInfo:
        clip, source = self.clip, self.clip.source
        return SequenceInfo(
            path=as_text(str(source.file.path)) if source else "",
            width=clip.format.width,
            height=clip.format.height,
            pix_fmt=clip.format.pix_fmt,
            fps=float(clip.fps),
            frames=clip.frames,
            use_case=self.use_case,
            synthetic=source is None,
            sha256=source.file.sha256 if source else replace(clip, level=0).digest,
            start=source.start if source else 0,
            pairing=keys_text(clip.pairing),
            sequence_class=self.sequence_class,
        )


def plan_originals(
    experiment: Experiment, frame_counts: MutableMapping[str, int], notes: list[str]
) -> list[PlannedClip]:
    originals: dict[str, PlannedClip] = {}
    for index, sequence in enumerate(experiment.config.sequences):
        with about(f"sequences[{index}]"):
            name = sequence.name or as_text(Path(sequence.path).stem)
            if name in originals:
                raise GpuqaError(f"another sequence is named {name!r} too; give this one a `name`")
            options = SourceOptions(**sequence.model_dump(include=set(SourceOptions._fields)))
            pairing = experiment.config.pairing | sequence.pairing
            clip = open_clip(experiment.known_file(sequence.path), options, pairing, frame_counts)
            notes += clip.source_notes
            use_case = choose_use_case(sequence.use_case, experiment.config, clip.format)
            _check_codec_rates(sequence, experiment.config)
            rates = sequence.rates or rates_of(use_case, experiment.config)
            sizes = sequence.sizes or experiment.config.sizes
            originals[name] = PlannedClip(name, use_case, rates, clip, keys=sequence, sizes=sizes)
            highest = rates.values[-1] if rates and rates.kind == RateKind.BITRATE else 0
            if clip.source and clip.source.lossy_kbps < highest:
                notes.append(
                    f"{name} is itself compressed to {clip.source.lossy_kbps:.0f} kbit/s; higher bitrates "
                    "only reproduce its artefacts, which favours the codec that it was encoded with"
                )
    return list(originals.values())


def _check_codec_rates(sequence: SequenceConfig, config: Config) -> None:
    for codec, keys in sequence.codecs.items():
        if codec not in config.codecs:
            raise unknown_name("codec", codec, config.codecs)
        if keys.rates is None:
            raise GpuqaError(f"codecs.{codec}: has no rates; give `bitrates`, `qualities` or `qps`")
