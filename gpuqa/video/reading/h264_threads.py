"""Keeps the threads of FFmpeg's H.264 decoder from hiding a concealed picture.

A reordered picture is given out by the thread of a later packet, which copies its damage flag without waiting
for the thread that decodes it (output_frame in libavcodec/h264dec.c). With T threads, a packet starts only
once the packet T before it is done. So the flag is final if every picture is held back by T more packets.
"""

from collections import deque
from collections.abc import Callable

import av

from gpuqa.video.reading import bitstream

_MOST_HELD = 16  # H.264's largest picture buffer.
_USUAL_REORDERING = 2  # Allowed for in any case, since a stream need not state its own.

Send = Callable[[av.Packet | None], list[av.VideoFrame]]


class HeldPictures:
    """Made before the decoder opens. Every packet then goes through `decode`."""

    def __init__(self, context: av.VideoCodecContext) -> None:
        self.reorder_depth = context.reorder_depth
        self.came_early = False  # The stream reorders more than it said, so some flags may have been stale.
        assumed = max(self.reorder_depth, _USUAL_REORDERING)
        context.thread_count = self._threads = max(1, min(context.thread_count, _MOST_HELD - assumed))
        context.reorder_depth = min(assumed + self._threads, _MOST_HELD)
        self._context, self._held = context, context.reorder_depth - self.reorder_depth
        # A frame takes the dts of the packet that gives it out. In AVI that is its time, so it waits as long.
        self._dts: deque[int | None] = deque()
        # Threads add T - 1 packets of delay to the T that are needed.
        self._recent_pts: deque[int | None] = deque(maxlen=2 * self._threads - 1)

    def decode(self, packet: av.Packet | None, send: Send) -> list[av.VideoFrame]:
        if packet is None:
            return self._drain(send)
        self._recent_pts.append(packet.pts)
        self._dts.append(packet.dts)
        packet.dts = self._dts.popleft() if len(self._dts) > self._held else None
        frames = send(packet)
        self.came_early |= any(frame.pts is not None and frame.pts in self._recent_pts for frame in frames)
        return frames

    def _drain(self, send: Send) -> list[av.VideoFrame]:
        """It gives out all pictures at once, so the other threads first finish and take an idle turn."""
        filler = bitstream.h264_filler(self._context)
        self._context.skip_frame = "NONREF"  # Otherwise a packet with no picture is an error.
        frames = [frame for _ in range(self._threads - 1) for frame in send(filler)]
        self._context.skip_frame = "DEFAULT"
        frames += send(None)
        for frame, dts in zip(frames[::-1][self.reorder_depth :], reversed(self._dts), strict=False):
            frame.dts = dts
        self._dts.clear()
        self._recent_pts.clear()
        return frames
