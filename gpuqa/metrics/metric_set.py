"""The core that all scoring goes through: frames are pushed in, and scores come out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any, Self

from gpuqa.core import GpuError, GpuqaError, Message, core_count, listed
from gpuqa.devices import DeviceChoice, made_current
from gpuqa.metrics.catalog import find_metrics
from gpuqa.metrics.interface import Column, Setup
from gpuqa.metrics.runtime.batcher import Batcher, BatchLimit
from gpuqa.metrics.runtime.plan import MetricPlan, plan_metrics
from gpuqa.metrics.runtime.scorer import Scorer
from gpuqa.metrics.scores import Scores, merged
from gpuqa.operations import Options, Samples, first_kernel_fault
from gpuqa.video import (
    UNTAGGED,
    Colour,
    FrameBatch,
    Match,
    Pair,
    PairingOptions,
    PushedPair,
    RateLike,
    SizeLike,
    VideoFormat,
    check_threads,
)

if TYPE_CHECKING:
    import torch

_NOTES_ON_YUV = "from_rgb", "matrix_converted", "range_converted", "chroma_resampled", "luma_only", "deepened"


class MetricSet:
    """Scores frames that you push. Use it in a `with` block: call `update` for each pair, then `finish`.

    Frames are converted as `compare` converts them, and the keywords mean what they do there. `options` is by
    metric, as in `{"vmaf": {"model": "neg"}}`. `format` is the reference's. It is needed only for bare planes
    of more than 8 bits or of full range, or to have the metrics checked at once. `colour` has the tags for
    frames that lack their own. Under `auto`, tensors that are on a GPU are scored there.
    """

    def __init__(
        self,
        names: str | Iterable[str],
        format: VideoFormat | None = None,
        *,
        fps: RateLike | None = None,
        device: torch.device | str | DeviceChoice = "auto",
        backend: str = "auto",
        threads: int | None = None,
        options: Mapping[str, Options] | None = None,
        planes: str = "yuv",
        colour: Colour = UNTAGGED,
        batch_size: int | None = None,
        scale: SizeLike | None = None,
        stretch: bool = False,
        keep_range: bool = False,
        keep_colour: bool = False,
        ignore_alpha: bool = False,
        matrix: str | None = None,
    ) -> None:
        check_threads(threads)
        self._names, self._options = [metric.name for metric in find_metrics(names)], options or {}
        self._devices = device if isinstance(device, DeviceChoice) else DeviceChoice(device)
        self._backend, self._planes, self._batch_size = backend, planes, batch_size
        self._threads = threads or core_count()
        pairing = PairingOptions(
            fps=fps,
            scale=scale,
            stretch=stretch,
            keep_range=keep_range,
            keep_colour=keep_colour,
            ignore_alpha=ignore_alpha,
            matrix=matrix,
        )
        self._pushed, self._cleanup = PushedPair(format, colour, pairing), ExitStack()
        self._matches: Sequence[Match] = ()
        self._plans: list[MetricPlan] = []
        self.device, self._has_frames = "", False
        if format:
            self.expect([self._pushed.expected_match()])
            self.start()

    def update(
        self, ref: Any, dist: Any, *, scored: bool = True, number: int | None = None, copy: bool = True
    ) -> None:
        """Take the next frames: two PyAV frames, two tuples of planes, or two `FrameBatch`es.

        Planes are NumPy arrays or tensors, `[H, W]` or `[N, H, W]`. Frames that are not `scored` serve only
        as neighbours. Frames are counted from 0, or on from `number`. `copy=False` is faster, but then you
        must never write to those frames again.
        """
        is_first = not self._has_frames
        self._pushed.frames = self._pushed.frames if number is None else number
        ref, dist = self._pushed.take(ref, dist, copy)
        if not len(ref):
            return
        if is_first:
            self._start_on_first(ref, dist)
        with made_current(self.device):
            is_on_host = str(ref.device) == str(dist.device) == "cpu"
            if is_on_host and (len(ref) == 1 or self.device != "cpu"):
                for frames in zip(ref.frames(), dist.frames(), strict=True):
                    self._batcher.add({0: Pair(*frames, scored)})
            else:
                ref, dist = (
                    side.as_arrays() if self.device == "cpu" else side.to(self.device) for side in (ref, dist)
                )
                self._batcher.add_batches(ref, dist, scored)
        self._pushed.frames, self._has_frames = self._pushed.frames + len(ref), True

    def _start_on_first(self, ref: FrameBatch, dist: FrameBatch) -> None:
        device = (
            str(ref.device) if self._devices.name in ("auto", "cuda") and str(ref.device) != "cpu" else None
        )
        match = self._pushed.match(ref, dist)
        if self._matches != [match] or device not in (None, self.device) or not self.device:
            self.expect([match])
            self.start(device)

    def finish(self, video: int = 0) -> Scores:
        """The scores so far. After a metric that keeps its own state has finished, push no more frames."""
        self._plan(video)
        with made_current(self.device):
            self._batcher.flush()
            return self._scorer.finish(video)

    def merge(self, parts: Sequence[Scores], video: int = 0) -> Scores:
        """Join the scores that sets like this one gave for consecutive parts of a video."""
        return merged(self._plan(video), parts)

    @property
    def columns(self) -> tuple[Column, ...]:
        return max((self._plan(video).columns for video in range(len(self._plans) or 1)), key=len)

    @property
    def neighbours(self) -> int:
        """How many frames before and after a frame must be pushed for its score to be right."""
        return max(self._plan(video).neighbours for video in range(len(self._plans) or 1))

    @property
    def backends(self) -> dict[str, str]:
        """The backend that really runs each metric."""
        ran = {name: used for track in self._scorer.tracks[0] for name, used in track.backends.items()}
        return {name: ran[name] for name in self._plan(0).recipes}

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """Each metric's options, and what it assumed."""
        return self.settings_of(0)

    @property
    def notes(self) -> list[Message]:
        """What was converted or assumed."""
        of_pairing = [*(note for match in self._matches for note in match.notes), *self._pushed.notes]
        return list(dict.fromkeys([*self.planned_notes(0, of_pairing), *self.scoring_notes(0)]))

    # What follows serves gpuqa's own callers, which pair one reference with any number of distorted videos.

    def expect(self, matches: Sequence[Match]) -> None:
        """Plan for these pairs, and refuse what cannot be computed. No device is touched yet."""
        self.close()
        self._plans = [
            plan_metrics(
                self._names, setup_of(match, self._planes, self._backend), self._options, match.showing
            )
            for match in matches
        ]
        self._matches, self.device = list(matches), ""

    @property
    def cpu_seconds(self) -> float:
        """Roughly what one core takes to score a frame of every video."""
        scoring = sum(picture.cpu_seconds for plan in self._plans for picture in plan.pictures)
        return scoring + sum(match.cpu_seconds for match in self._matches)

    def start(self, device: str | None = None, *, may_move: bool = True) -> None:
        """Load the kernels: on `device`, or on the first of the user's choice where they work."""
        while True:
            chosen = device or self._devices.best(needs_triton=True)
            try:
                with made_current(chosen):
                    self._start_on(chosen, needs_kernels=self._devices.is_optional and not device)
            except Exception as error:
                if device or not (may_move and self._devices.give_up(error)):
                    raise
            else:
                self._devices.announce(chosen)
                return

    def _start_on(self, device: str, needs_kernels: bool) -> None:
        # The torch code that would stand in for a GPU's kernel can be slower than the CPU.
        needs_kernels &= device.startswith("cuda") and self._backend == "auto"
        for picture in (picture for plan in self._plans for picture in plan.pictures if needs_kernels):
            video = picture.setup.format
            if fault := first_kernel_fault(picture.calls, Samples(device, video.dtype.name, video.bits)):
                raise GpuError(fault)
        self._limit = BatchLimit.suiting(
            self._matches, self.cpu_seconds, device, self._batch_size, self._threads
        )
        scorer = Scorer(self._matches, self._plans, device, self._threads, needs_kernels)
        self._scorer = self._cleanup.enter_context(scorer)
        self._batcher = self._cleanup.enter_context(
            closing(Batcher(scorer, device, self._limit, self._threads))
        )
        self.device = device

    def push(self, pairs: Sequence[Pair | None]) -> None:
        """One reference frame with its partner in each video, if it has one. The device must be current."""
        self._batcher.add({video: pair for video, pair in enumerate(pairs) if pair})

    def settings_of(self, video: int) -> dict[str, dict[str, Any]]:
        given = {name: recipe.settings for name, recipe in self._plan(video).recipes.items()}
        for track in self._scorer.tracks[video] if self.device else ():
            given |= {
                name: getattr(own.stream, "settings", given[name]) for name, own in track.streams.items()
            }
        return {name: dict(options) for name, options in given.items() if options}

    @property
    def streams(self) -> list[str]:
        """The metrics that keep a state of their own."""
        return [name for plan in self._plans for name, recipe in plan.recipes.items() if recipe.open_stream]

    def planned_notes(self, video: int, of_pairing: Iterable[Message]) -> list[Message]:
        """The pairing's notes that bear on these metrics, and then the metrics' own."""
        plan = self._plan(video)
        reads_yuv = not plan.pictures[0].setup.colour.rgb
        kept = [note for note in of_pairing if reads_yuv or note.code not in _NOTES_ON_YUV]
        if greys := [
            f"{picture.background:g}" for picture in plan.pictures if picture.background is not None
        ]:
            note = "{metrics}: transparency is blended on grey ({greys})"
            if len(greys) > 1:
                note += ", and the worse score counts"
            kept = [own for own in kept if reads_yuv or own.code != "alpha_ignored"]
            kept.append(
                Message(
                    "alpha_blended",
                    None,
                    note,
                    greys=listed(greys),
                    metrics=listed(plan.pictures[-1].recipes),
                )
            )
        return [*kept, *plan.notes]

    def scoring_notes(self, video: int) -> list[Message]:
        return [*(note for track in self._scorer.tracks[video] for note in track.notes), *self._limit.notes]

    def _plan(self, video: int) -> MetricPlan:
        if not self._plans:
            raise GpuqaError("this MetricSet has seen no frames yet; call update first, or give it a format")
        return self._plans[video]

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def setup_of(match: Match, planes: str = "yuv", backend: str = "auto") -> Setup:
    """What metrics are told of a pair. It depends on no other video."""
    return Setup(
        match.format,
        match.colour,
        match.fps,
        planes,
        backend,
        match.encoded,
        match.stored[0],
        match.is_fps_assumed,
        match.spaces,
        match.paths,
    )
