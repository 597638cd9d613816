"""What every kind of input offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Self

from gpuqa.core import GpuqaError, Message
from gpuqa.video.colour import Colour
from gpuqa.video.conversion.spaces import ColourSpace
from gpuqa.video.format import VideoFormat
from gpuqa.video.metadata import NO_METADATA
from gpuqa.video.parsing import Rectangle
from gpuqa.video.picture import Frame, Picture
from gpuqa.video.reading.changes import FileWatch
from gpuqa.video.reading.stretches import Stretch

ASSUMED_FPS = Fraction(25)
DRIFT_FRAMES = 0.75  # Times that are further apart than this differ by more than a container's rounding.

Wanted = Callable[[int], bool]


class Video(ABC):
    """An open input, with its `format`, `fps`, `bitrate_kbps` and `notes`. Its frames can be read once."""

    first_picture: Picture
    expected_frames: int | None = None  # What a header claims: good for a progress bar, never for a score.
    stated_seconds: float | None = None  # As rough, where a header has no count of frames.
    codec = "rawvideo"
    pixel_aspect: Fraction | None = None
    is_pipe = False
    is_compressed = False
    is_still = False
    aperture: Rectangle | None = None  # What its container cropped it to.
    metadata = NO_METADATA
    gives_alpha = False  # Whether its pictures carry any transparency that it has.
    film_grain = True  # Whether the decoder adds the grain that the stream describes.
    threads: int | None = None  # For the decoder; by default, by the number of cores.
    image_files: Sequence[Path] = ()  # Of an image sequence.

    def __init__(self, path: str, *, allow_damaged: bool, files: Sequence[str | Path] = ()) -> None:
        """`files` are those that must not change from now on."""
        self.path = path
        self._watch, self._is_transparent = FileWatch(files), False
        self.notes: list[Message] = []
        self.stated_fps: Fraction | None = None
        self.stop_reading: Callable[[], None] = lambda: None
        self._allow_damaged = allow_damaged
        self.is_damaged = self.is_closed = False

    @property
    def format(self) -> VideoFormat:
        return self.first_picture.format

    @property
    def stored_format(self) -> VideoFormat:
        """Before any filters."""
        return self.format

    @property
    def colour(self) -> Colour:
        return self.first_picture.colour

    @property
    def colour_space(self) -> ColourSpace:
        return ColourSpace.of(self.colour, self.metadata)

    @property
    def is_pictures(self) -> bool:
        """Whether it is a still, or a sequence of them."""
        return self.is_still or bool(self.image_files)

    @property
    def has_variable_rate(self) -> bool:
        return False

    @property
    def fps(self) -> Fraction:
        return self.stated_fps or ASSUMED_FPS

    @property
    def frame_types(self) -> str:
        """I, P or B for each frame decoded so far, in display order. Empty for uncompressed video."""
        return ""

    @property
    def decoded_on(self) -> str:
        """`nvdec` if NVDEC has decoded every frame so far, and otherwise `cpu`."""
        return "cpu"

    @property
    def packet_count(self) -> int | None:
        """The stored frames, counted without decoding them where that is safe. Unknown for a pipe."""
        return self.expected_frames

    @property
    def packet_bytes(self) -> int | None:
        """The size of the video packets of a compressed stream."""
        return None

    @property
    def bitrate_kbps(self) -> float:
        """The rate of the video alone, over the whole file."""
        return float(self.format.frame_bytes * 8 * self.fps / 1000)

    def bitrate_between(self, first: int, stop: int) -> float:
        """The kbit/s of those frames alone, in display order. Ask once they have been read."""
        return self.bitrate_kbps

    @property
    def has_transparency(self) -> bool:
        """Whether a picture that has been read has an alpha sample that is not opaque."""
        return self._is_transparent

    def found_transparency(self) -> None:
        if not self._is_transparent:
            self._is_transparent = True
            self.note("alpha_ignored", "its alpha plane is not scored")

    def check_unchanged(self) -> None:
        """Refuse a file that changed since it was opened. Mapped frames are read only as they are scored."""
        self._watch.check()

    @abstractmethod
    def frames(self, wanted: Wanted | None = None) -> Generator[Frame, None, None]:
        """Every frame in display order. One that is not `wanted` has no picture, and may cost nothing."""

    @property
    def why_unsplittable(self) -> str | None:
        """In words that follow its name. If there is no reason, the four members below work."""
        return "is a pipe" if self.is_pipe else "is not read straight from one video file"

    def outline(self, wanted: Wanted | None = None) -> Iterator[Frame]:
        """As `frames`, with the same notes and bitrate, but with no decoding and no pictures."""
        return self.frames(lambda _: False)

    @property
    def key_frames(self) -> Sequence[int] | None:
        """Those that `outline` has passed; None if every frame is one."""
        return None

    def stretch(self, frames: range) -> Stretch:
        """Of those of these frames that `outline` has passed."""
        return Stretch(frames)

    def frames_in(self, stretch: Stretch, wanted: Wanted | None = None) -> Iterator[Frame]:
        raise NotImplementedError

    @abstractmethod
    def _release(self) -> None: ...

    def close(self) -> None:
        self.is_closed = True
        self.stop_reading()  # A background thread must leave the file before it is closed.
        self.stop_reading = lambda: None
        self._release()

    def note(self, code: str, template: str, /, **arguments: object) -> None:
        self.notes.append(Message(code, self.path, template, **arguments))

    def refusal(self, code: str, template: str, /, **arguments: object) -> GpuqaError:
        return GpuqaError(Message(code, self.path, template, **arguments))

    def report_damage(self, cause: str) -> None:
        self.check_unchanged()
        if not self._allow_damaged:
            raise self.refusal(
                "damaged",
                "{cause}; get an intact copy, or score what decodes with --allow-damaged",
                cause=cause,
            )
        if not self.is_damaged:
            self.is_damaged = True
            self.note("damaged", "{cause}; the scores are of what could be decoded", cause=cause)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close()
        if isinstance(error, Exception):  # A change can show as any other fault.
            self.check_unchanged()
