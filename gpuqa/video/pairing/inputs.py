"""Reading a reference once, in step with any number of distorted videos."""

import itertools
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from gpuqa.core import Message, StrPath
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.limits import check_distorted_count
from gpuqa.video.pairing.distorted import DistortedInput, Pair
from gpuqa.video.pairing.feed import Feed, Read, ReadyFrame
from gpuqa.video.pairing.matching import Match, backgrounds, match_formats
from gpuqa.video.pairing.offset import SEARCH_FRAMES, find_offset, searched_samples
from gpuqa.video.pairing.options import PairingOptions
from gpuqa.video.pairing.partners import length_refusal
from gpuqa.video.pairing.selection import Selection
from gpuqa.video.pairing.sequences import check_sequences
from gpuqa.video.parsing import rate_text
from gpuqa.video.picture import Frame
from gpuqa.video.reading.decoder_threads import decoder_threads, likely_decoders
from gpuqa.video.reading.opening import open_input
from gpuqa.video.reading.pipes import open_pipes
from gpuqa.video.reading.source import Video, Wanted

if TYPE_CHECKING:
    from gpuqa.video.reading.nvdec import Nvdec

Source = StrPath | Callable[[], Video]  # A path, or a way to open a video, as often as is needed.

# What the decoders may queue between them: usually, and while torch loads.
_QUEUE_BYTES, _HEAD_START_BYTES = 64 << 20, 256 << 20


class Step(NamedTuple):
    frame: int
    pairs: list[Pair | None]  # One for each distorted video.


def _all_frames(video: Video, wanted: Wanted | None) -> Iterator[Frame]:
    return video.frames(wanted)


class Pairing:
    """Opens and checks the inputs. Use it in a `with` block: call `start`, then iterate over it.

    `only` picks frames by number, in place of the options' start, frames and every. Without `distorted`, the
    reference is decoded once and stands for both. With `checks_alpha`, lost transparency is refused.
    `transparent` has the places among the inputs of those that are known to be so after their first frames.
    `matches` are those that an earlier pairing of these files made.
    """

    def __init__(
        self,
        reference: Source,
        distorted: Sequence[Source] | None,
        options: PairingOptions,
        *,
        only: Sequence[int] | None = None,
        threads: int | None = None,
        nvdec: "Nvdec | None" = None,
        checks_alpha: bool = True,
        transparent: Collection[int] = (),
        matches: Sequence[Match] = (),
    ) -> None:
        if distorted is None:
            options = options.for_one_video()
        else:
            check_distorted_count(len(distorted))
        options = options.as_they_are() if only else options  # They were checked when they were scored.
        sources = [
            source if callable(source) else os.fspath(source) for source in (reference, *(distorted or ()))
        ]
        self.options, self._threads, self.nvdec = options, threads, nvdec
        self._searched: dict[tuple[Video, Conversion], np.ndarray] = {}
        self._first_rates: list[Fraction | None] = []  # The reference's, before any filter.
        chains = [options.filter_ref, *[options.filter_dist] * len(distorted or ())]
        with ExitStack() as stack:
            if nvdec:
                stack.enter_context(nvdec.alone_on_its_stream())
            paths = [source for source in sources if isinstance(source, str)]
            self._pipes = open_pipes(paths)
            for pipe in self._pipes.values():
                stack.enter_context(pipe)
            inputs = zip(sources, chains, strict=True)
            likely = 1 if nvdec else self._threads_for_each(likely_decoders(paths))
            self._sources = {
                stack.enter_context(self._open(*video, nvdec, likely)): video for video in inputs
            }
            self.reference, *videos = self.videos = list(self._sources)
            for at in transparent:
                self.videos[at].found_transparency()
            self._checks_alpha = checks_alpha and not (only or options.ignore_alpha)
            known = itertools.zip_longest(videos or [self.reference], matches)
            self.inputs = [self._make_input(video, match, only) for video, match in known]
            self._cleanup = stack.pop_all()

    def _threads_for_each(self, decoders: int) -> int:
        given = self.options
        return self._threads or decoder_threads(decoders, given.frames and given.start + given.frames)

    def _open(
        self,
        source: str | Callable[[], Video],
        chain: str | None,
        nvdec: "Nvdec | None" = None,
        threads: int = 1,
    ) -> Video:
        given = self.options
        if callable(source):
            video = source()
        else:
            raw = given.size, given.pix_fmt, given.fps
            video = open_input(source, self._pipes.get(source), *raw, given.allow_damaged, nvdec, threads)
        video.threads, video.film_grain = self._threads, not given.no_film_grain
        self._first_rates = self._first_rates or [video.stated_fps]
        if chain and not video.stated_fps and self._first_rates[0]:  # The filters need the frames' times now.
            video.stated_fps = rate = self._first_rates[0]
            video.note(
                "assumed_fps", "states no frame rate, so {fps} is assumed (see --fps)", fps=rate_text(rate)
            )
        if not chain:
            return video
        with ExitStack() as stack:
            stack.enter_context(video)
            from gpuqa.video.reading.filtered import FilteredVideo

            video = FilteredVideo(video, chain)
            stack.pop_all()
        return video

    def _reopen(self, video: Video) -> Video:
        return self._open(*self._sources[video])

    def _make_input(self, video: Video, known: Match | None, only: Sequence[int] | None) -> DistortedInput:
        match = known or self._match(video)
        selection = Selection(only, only[-1] + 1) if only else Selection.of(self.options, match.offset)
        made = DistortedInput(self.reference, video, match, self.options, selection, self._checks_alpha)
        if not known:
            self._refuse_unequal_lengths_early(video, match.offset)
        return made

    def _match(self, video: Video) -> Match:
        if video is not self.reference:
            check_sequences(self.reference, video, self.options)
        match, given = match_formats(self.reference, video, self.options, self._reopen), self.options.offset
        return self._with_found_offset(video, match) if given == "auto" else match._replace(offset=given or 0)

    def _refuse_unequal_lengths_early(self, video: Video, offset: int) -> None:
        """Where the headers disagree, count the frames now rather than refuse after scoring them all."""
        options, ref = self.options, self.reference
        if options.shortest or options.frames or options.pair == "time":
            return
        if not (ref.expected_frames and video.expected_frames):
            return
        if ref.expected_frames - offset != video.expected_frames:
            of_ref, of_dist = self._count(ref), self._count(video)
            if of_ref - offset != of_dist:
                raise length_refusal(ref, video, of_ref, of_dist, offset)

    def _count(self, video: Video) -> int:
        with self._reopen(video) as again:
            return sum(1 for _ in again.frames(lambda _: False))

    def _with_found_offset(self, video: Video, match: Match) -> Match:
        of_ref = self._searched_samples(self.reference, match.reference)
        if not (found := find_offset(of_ref, self._searched_samples(video, match.distorted))):
            raise video.refusal(
                "no_offset_found",
                "--offset auto finds no match within {frames} frames either way; give --offset N",
                frames=SEARCH_FRAMES // 2,
            )
        offset, is_clear = found
        template = "found offset {offset} (its frame {own} is the reference's frame {partner})"
        template += "" if is_clear else f", but others fit the {SEARCH_FRAMES} frames searched almost as well"
        code = "found_offset" if is_clear else "doubtful_offset"
        note = Message(code, video.path, template, offset=offset, own=max(-offset, 0), partner=max(offset, 0))
        if offset:  # What was judged by the pictures is judged again by the right ones.
            match = match_formats(self.reference, video, replace(self.options, offset=offset), self._reopen)
        return match._replace(offset=offset, notes=(*match.notes, note))

    def _searched_samples(self, video: Video, conversion: Conversion) -> np.ndarray:
        start = self.options.start
        if video.is_pipe:
            raise video.refusal("pipe_read_twice", "--offset auto cannot read a pipe twice; give --offset N")
        if (video, conversion) not in self._searched:
            with self._reopen(video) as again:
                self._searched[video, conversion] = searched_samples(again, conversion, start)
        return self._searched[video, conversion]

    def start(self, neighbours: int = 0, head_start: bool = False, read: Read = _all_frames) -> None:
        """Begin decoding. `neighbours` frames on each side of a scored frame are paired too."""
        decoders = max(1, sum(video.is_compressed for video in self._sources))
        budget = (_HEAD_START_BYTES if head_start else _QUEUE_BYTES) // decoders
        for video in self._sources:
            video.threads = self._threads_for_each(decoders)
        versions = list(dict.fromkeys(video.match.reference for video in self.inputs))
        self._neighbours, self._skips = neighbours, all(video.selection.has_gaps for video in self.inputs)
        is_scored = not any(video.selection.has_gaps for video in self.inputs)
        self._frames = Feed(
            self.reference,
            versions,
            read(self.reference, self.wants if self._skips else None),
            budget,
            is_scored=is_scored,
        )
        self._cleanup.callback(self._frames.close)
        for paired in self.inputs:
            feed = paired.start(
                self._frames, versions.index(paired.match.reference), neighbours, budget, read
            )
            self._cleanup.callback(feed.close)

    def wants(self, index: int) -> bool:
        """Whether that frame of the reference gets a picture."""
        return not self._skips or any(video.wants_reference(index, self._neighbours) for video in self.inputs)

    @property
    def expected_frames(self) -> int | None:
        """How many frames the headers suggest will be scored, for a progress bar."""
        counts = []
        for video in self.inputs:
            of_dist = video.video.expected_frames
            lengths = [self.reference.expected_frames, of_dist + video.offset if of_dist else None]
            known = [length for length in lengths if length]
            if not known and not self.options.frames:
                return None
            counts.append(video.selection.count_below(min(known, default=video.selection.stop)))
        return max(counts)

    def __iter__(self) -> Iterator[Step]:
        return (Step(frame.number, pairs) for frame, pairs in self.walk() if any(pairs))

    def walk(self, *, is_whole: bool = True) -> Iterator[tuple[ReadyFrame, list[Pair | None]]]:
        """Every reference frame that is read. Lengths are checked only if the reading `is_whole`."""
        last = None
        for last in self._frames:
            yield last, [video.pair(last) for video in self.inputs]
            if all(video.is_done(last.number) for video in self.inputs):
                break
        assert last is not None, "an open video has a first frame"
        for video in self.inputs if is_whole else ():
            video.finish(last)

    @property
    def found_transparency_late(self) -> bool:
        """Whether a video's first frames were opaque, so that it was matched as if all were."""
        return any(
            backgrounds(self.reference, own.video, self.options) != own.match.showing.backgrounds
            for own in self.inputs
        )

    def check_unchanged(self) -> None:
        """Call once every frame is scored, since mapped frames are read only then."""
        for video in self._sources:
            video.check_unchanged()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
