"""Noticing that a video's format changes in mid-stream."""

from collections.abc import Sequence

from gpuqa.core import GpuqaError, Message
from gpuqa.video.conversion.converter import Conversion
from gpuqa.video.format import VideoFormat
from gpuqa.video.picture import Frame
from gpuqa.video.reading.source import Video


class FormatWatch:
    """Notes the first change, or refuses one that the conversions cannot make up for."""

    def __init__(self, video: Video, conversions: Sequence[Conversion]) -> None:
        self._video, self._conversions = video, conversions
        self._latest, self._has_changed = video.format, False

    def __call__(self, frame: Frame) -> Frame:
        if frame.picture:
            self.see(frame.picture.format, frame.index)
        return frame

    def see(self, new: VideoFormat, number: int) -> None:
        if new is self._latest or new == self._latest:
            return
        video = self._video

        def change(code: str, outcome: str, target: VideoFormat) -> Message:
            template = "changes from {old} to {new} at frame {frame}" + outcome
            return Message(code, video.path, template, old=self._latest, new=new, frame=number, target=target)

        for target, _, crop, *_ in self._conversions:
            if crop and (new.width, new.height) != (video.format.width, video.format.height):
                outcome = ", so one crop cannot fit; score each part with --start and --frames"
                raise GpuqaError(change("size_changes", outcome, target))
            if new.bits > target.bits:
                outcome = ", and depth is never rounded down; split the file there"
                raise GpuqaError(change("depth_changes", outcome, target))
            if not self._has_changed:
                video.notes.append(
                    change(
                        "format_changes",
                        "; every frame is converted to {target} (swscale, bicubic)",
                        target,
                    )
                )
        self._latest, self._has_changed = new, True
