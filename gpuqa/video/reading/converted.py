"""A video's frames in another format."""

from gpuqa.core.errors import GpuqaError
from gpuqa.video.conversion.converter import Conversion, Converter
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Frame
from gpuqa.video.reading.source import Video


class FrameConverter:
    """Converts one video's frames, and notes or refuses a change of format in mid-stream."""

    def __init__(self, video: Video, conversion: Conversion) -> None:
        self._video, self._conversion, self._convert = video, conversion, Converter(conversion)
        self._to_rgb = Converter(conversion.in_rgb(), stay_rgb=True) if conversion.with_rgb else None
        self._latest, self._has_changed = video.format, False
        self.is_costly = video.colour.rgb or video.format != conversion.target

    def __call__(self, frame: Frame) -> Frame:
        picture = frame.picture
        assert picture is not None
        if picture.format is not self._latest and picture.format != self._latest:
            self._note_change(picture.format, frame.index)
        converted = self._convert(picture)
        if self._to_rgb and not picture.colour.rgb:
            raise GpuqaError(
                f"{self._video.path}: stops being RGB at frame {frame.index}; score each part alone"
            )
        if converted is picture:
            return frame
        rgb = self._to_rgb(picture) if self._to_rgb else None
        return Frame(frame.index, frame.seconds, frame.duration, converted, rgb)

    def _note_change(self, new: VideoFormat, index: int) -> None:
        video, target = self._video, self._conversion.target
        change = f"{video.path}: changes from {self._latest} to {new} at frame {index}"
        if self._conversion.crop and (new.width, new.height) != (video.format.width, video.format.height):
            raise GpuqaError(f"{change}, so one crop cannot fit; score each part with --start and --frames")
        if new.bits > target.bits:
            raise GpuqaError(f"{change}, and depth is never rounded down; split the file there")
        if not self._has_changed:
            video.notes.append(f"{change}; every frame is converted to {target} (swscale, bicubic)")
        self._latest, self._has_changed = new, True
