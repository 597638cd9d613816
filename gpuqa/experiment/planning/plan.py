"""The whole plan of a run."""

import json
import platform
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version

import av
import numpy as np
import pandas as pd

from gpuqa.analysis import SSIM_METRICS
from gpuqa.core import GpuqaError, __version__, about, as_text, unknown_name
from gpuqa.experiment.config.reading import Experiment
from gpuqa.experiment.config.schema import Config, in_keys
from gpuqa.experiment.planning.analyzers import plan_analyzers
from gpuqa.experiment.planning.codecs import PlannedCodec, plan_codecs
from gpuqa.experiment.planning.grid import choose_combinations, covering_combinations
from gpuqa.experiment.planning.points import plan_points
from gpuqa.experiment.planning.sequences import PlannedClip, plan_originals
from gpuqa.experiment.planning.sizes import at_each_size
from gpuqa.experiment.planning.use_cases import resolve_use_cases
from gpuqa.experiment.run_info import ORIGINAL, RunInfo
from gpuqa.points import CheckTask, PointTask, Scoring, Setting, check_assumed_rate, plan_scoring

_TASK_COLUMNS = ["clip", "setting", "rate", "timed", "keep_frames", "keep_still"]


@dataclass(frozen=True)
class RunPlan:
    """`points` has a row for each point: indexes into the three lists, its rate, and what to keep of it."""

    info: RunInfo
    scoring: Scoring
    clips: list[PlannedClip]
    codecs: list[PlannedCodec]
    settings: list[Setting]
    points: pd.DataFrame
    keeps_streams: bool = False

    def tasks(self, rows: pd.DataFrame) -> Iterator[PointTask]:
        """Made as they are asked for, so that memory does not hold a million of them."""
        for row, clip, setting, rate, *flags in rows[_TASK_COLUMNS].itertuples(name=None):
            yield PointTask(row, self.clips[clip].clip, self.settings[setting], rate, self.scoring, *flags)

    def checks(self, rows: pd.DataFrame) -> Iterator[CheckTask]:
        """One for each setting of `rows` on each format; of a grid, just enough to try every level."""
        covering = covering_combinations(self.info.grid) if self.info.grid else set()
        wanted = [
            bool(codec.setting.encoder) and (not codec.in_grid or codec.name in covering)
            for codec in self.codecs
        ]
        rows = rows[np.array(wanted)[rows["codec"]]]
        facts = [(clip.clip.encoded_format, clip.clip.fps, clip.clip.colour) for clip in self.clips]
        kinds = pd.factorize(pd.Series(facts))[0]
        for (index, _), own in rows.assign(kind=kinds[rows["clip"]]).groupby(["setting", "kind"], sort=False):
            codec, rates = self.codecs[own["codec"].iloc[0]], sorted(own["rate"].unique().tolist())
            # A limit shows at the ends of the range, and rounding at a fraction.
            rates = [rate for rate in rates if rate in (rates[0], rates[-1]) or rate % 1]
            yield CheckTask(codec.label, self.settings[index], self.clips[own["clip"].iloc[0]].clip, rates)

    def pixels(self, rows: pd.DataFrame) -> np.ndarray:
        """A measure of each row's work to encode."""
        return np.array([clip.clip.encoded_pixels for clip in self.clips], float)[rows["clip"]]

    def rate_kinds(self, rows: pd.DataFrame) -> np.ndarray:
        return np.array([setting.rate_kind for setting in self.settings], int)[rows["setting"]]

    def encoded_here(self, rows: pd.DataFrame) -> np.ndarray:
        return np.array([codec.streams is None for codec in self.codecs])[rows["codec"]]


def make_plan(
    experiment: Experiment,
    frame_counts: MutableMapping[str, int],
    backend: str = "auto",
) -> RunPlan:
    """Checks everything that can be checked without opening an encoder."""
    config, notes = experiment.config, list[str]()
    with about(experiment.label):
        with about("grid"):
            grid = choose_combinations(config.grid) if config.grid else None
        codecs = plan_codecs(experiment, grid)
        originals = plan_originals(experiment, frame_counts, notes)
        use_cases = resolve_use_cases(config, [original.use_case for original in originals], notes)
        analyzers, clips = plan_analyzers(experiment, originals, notes)
        clips = at_each_size(clips, {key for codec in config.codecs.values() for key in codec.pairing}, notes)
        _check_restatements(config)
        scoring, columns = plan_scoring(
            config.metrics, config.metric_options, (clip.clip for clip in clips), backend, experiment.locate
        )
        notes += scoring.notes
        points, settings = plan_points(experiment, clips, codecs, use_cases)
        unrated = [
            at for at, planned in enumerate(clips) if planned.clip.source and not planned.clip.source.has_rate
        ]
        for at, used in points[points["clip"].isin(unrated)].groupby("clip")["setting"].unique().items():
            ranged = "`bitrate_range` depends" if config.bitrate_range else ""
            check_assumed_rate(clips[at].clip, [settings[index] for index in used], scoring, ranged)
        reference = _reference(config, codecs, points)
    timing = bool(use_cases) if config.timing is None else config.timing
    _mark_what_to_keep(points, clips, codecs, timing)
    points["keep_frames"] |= config.ssim_db or config.global_psnr  # Their columns are made from the frames'.
    info = RunInfo(
        name=experiment.name,
        reference=reference,
        columns={column.name: column.direction for column in columns},
        units={column.name: column.unit for column in columns},
        metrics=scoring.columns,
        metric_settings={
            described["metric"]: described["options"] for described in map(json.loads, scoring.descriptions)
        },
        sequences={clip.sequence: clip.sequence_info() for clip in clips},
        analyzers=analyzers,
        codecs=[codec.info() for codec in codecs if not codec.in_grid],
        use_cases=use_cases,
        grid=grid,
        gamma=config.gamma,
        seed=config.seed,
        bitrate_range=(config.bitrate_range[0], config.bitrate_range[1]) if config.bitrate_range else None,
        timing=timing,
        notes=list(dict.fromkeys(as_text(in_keys(note)) for note in notes)),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        versions=_versions(),
        config_text=experiment.text,
        ssim_db=config.ssim_db,
        global_psnr=config.global_psnr,
        diagnosed=config.diagnose,
    )
    return RunPlan(info, scoring, clips, codecs, settings, points, config.keep_streams)


def _check_restatements(config: Config) -> None:
    for key, needed in (("ssim_db", SSIM_METRICS), ("global_psnr", ("psnr",))):
        if getattr(config, key) and set(needed).isdisjoint(config.metrics):
            raise GpuqaError(f"`{key}` has no effect without {needed[0]} among the `metrics`; add it")


def _reference(config: Config, codecs: list[PlannedCodec], points: pd.DataFrame) -> str:
    """By default the grid's codec, or the first."""
    name = config.reference or (config.grid.codec if config.grid else next(iter(config.codecs)))
    presets = {codec.preset for codec in codecs if codec.name == name}
    if not presets:
        raise GpuqaError(f"reference: {unknown_name('codec', name, config.codecs)}")
    for codec in (codecs[index] for index in points["codec"].unique()):
        if codec.preset not in presets:
            raise GpuqaError(
                f"the reference, {name}, lacks the preset {codec.preset!r} of {codec.name}; add it"
            )
    return name


def _mark_what_to_keep(
    points: pd.DataFrame, clips: list[PlannedClip], codecs: list[PlannedCodec], timing: bool
) -> None:
    """A grid's combinations keep only their summaries, which bounds the store at some 300 bytes for each."""
    named = np.array([not codec.in_grid for codec in codecs])[points["codec"]]
    encoded_here = np.array([codec.streams is None for codec in codecs])[points["codec"]]
    original = np.array([clip.analyzer == ORIGINAL for clip in clips])[points["clip"]]
    steps = pd.Series([(clip.sequence, clip.analyzer, clip.clip.level) for clip in clips])
    largest = ~steps.duplicated().to_numpy()[points["clip"]]
    points["timed"] = named & original & encoded_here & timing
    points["keep_frames"] = named
    points["keep_still"] = named & original & largest & points.pop("middle")


def _versions() -> dict[str, str]:
    return {
        "gpuqa": __version__,
        "Python": platform.python_version(),
        "FFmpeg": av.ffmpeg_version_info,
        **{name: version(name) for name in ("av", "torch", "numba", "numpy")},
    }
