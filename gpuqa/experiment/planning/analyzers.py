"""The analyzers of an experiment, and the clips that they make."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from gpuqa.analysis import OVERALL
from gpuqa.core import GpuqaError, about, unknown_name
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.config.schema import AnalyzerConfig
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.experiment.run_info import AnalyzerInfo, Rates
from gpuqa.jobs import plugin_digest
from gpuqa.modify import MODIFICATIONS, Modification
from gpuqa.points import Clip, RateKind, known_filter_files
from gpuqa.video import VideoFormat, parse_rate, parse_size

_SYNTHETIC_KEYS = ("sizes", "frames", "fps", "bitrates")


def plan_analyzers(
    experiment: Experiment, originals: list[PlannedClip], notes: list[str]
) -> tuple[dict[str, AnalyzerInfo], list[PlannedClip]]:
    """The analyzers as resolved, and every clip: the originals, then the modified and synthetic ones."""
    config = experiment.config
    analyzers, clips = {}, list(originals)
    for name, analyzer in (
        config.analyzers | {OVERALL: config.analyzers.get(OVERALL, AnalyzerConfig())}
    ).items():
        with about(f"analyzers.{name}"):
            levels = []
            if modification := _modification(name, analyzer):
                bases = originals if modification.needs_source else _synthetic(experiment, name, originals)
                if not bases:
                    raise GpuqaError("needs a video to modify; add one under [[sequences]]")
                levels = _levels(modification, analyzer, bases, notes)
                clips += _modified(bases, modification, levels, config.seed)
            analyzers[name] = AnalyzerInfo(levels, analyzer.weight, analyzer.subsets)
    if not clips:
        raise GpuqaError("has nothing to encode; add a video under [[sequences]]")
    if not any(analyzer.weight for analyzer in analyzers.values()):
        raise GpuqaError("every analyzer has a weight of 0; raise one")
    return analyzers, clips


def _modification(name: str, analyzer: AnalyzerConfig) -> Modification | None:
    if name != OVERALL and name not in MODIFICATIONS.failures():
        known = [OVERALL, *(modification.name for modification in MODIFICATIONS)]
        if name not in known:
            raise unknown_name("analyzer", name, known)
    modification = None if name == OVERALL else MODIFICATIONS.get(name)
    allowed = {"weight"}
    if modification:
        allowed |= {"levels", "subsets", *(() if modification.needs_source else _SYNTHETIC_KEYS)}
    for key in sorted(analyzer.model_fields_set - allowed):
        raise GpuqaError(f"`{key}` has no effect on this analyzer; remove it")
    return modification


def _levels(
    modification: Modification, analyzer: AnalyzerConfig, bases: list[PlannedClip], notes: list[str]
) -> list[int]:
    """Without level 0, which is the original; and without default levels that a sequence is too small for."""
    levels = []
    for level in analyzer.levels or modification.default_levels:
        try:
            for base in bases:
                with about(base.sequence):
                    modification.check(level, base.clip.format, base.clip.frames)
        except GpuqaError as error:
            if analyzer.levels:
                raise
            notes.append(f"a default level is left out: {error}")
        else:
            levels += [level] if level else []
    if len(levels) + modification.needs_source < 2:
        raise GpuqaError("has too few usable levels to fit a slope; list more `levels`")
    for subset in analyzer.subsets:
        if len(subset) < 2 or not set(subset) <= set(levels):
            raise GpuqaError(f"the subset {subset} must hold two or more of the levels {levels}; correct it")
    return levels


def _synthetic(experiment: Experiment, name: str, originals: list[PlannedClip]) -> list[PlannedClip]:
    """One for each size, at the bitrates of the first sequence of that size unless it has its own."""
    analyzer = experiment.config.analyzers[name]
    models = {
        (original.clip.format.width, original.clip.format.height): original
        for original in reversed(originals)
    }
    sizes = map(parse_size, analyzer.sizes) if analyzer.sizes else list(reversed(models)) or [(352, 288)]
    bases = []
    for width, height in dict.fromkeys(sizes):
        sequence, model = f"{name}_{width}x{height}", models.get((width, height))
        if any(original.sequence == sequence for original in originals):
            raise GpuqaError(
                f"its synthetic video and a sequence are both named {sequence}; give the sequence another "
                "`name`"
            )
        rates = model.rates if model else experiment.config.rates
        rates = Rates(RateKind.BITRATE, tuple(analyzer.bitrates)) if analyzer.bitrates else rates
        clip = Clip(None, VideoFormat(width, height), parse_rate(analyzer.fps), analyzer.frames)
        pairing = experiment.config.pairing
        clip = replace(clip, pairing=pairing, filter_files=known_filter_files(pairing))
        bases.append(PlannedClip(sequence, model.use_case if model else "", rates, clip))
    return bases


def _modified(
    bases: list[PlannedClip], modification: Modification, levels: list[int], seed: int
) -> Iterator[PlannedClip]:
    digest = "" if type(modification).__module__.startswith("gpuqa.") else plugin_digest(modification)
    for base, level in itertools.product(bases, levels):
        clip = replace(base.clip, modification=modification, level=level, seed=seed)
        yield replace(base, clip=replace(clip, modification_digest=digest), analyzer=modification.name)
