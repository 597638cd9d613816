"""How a stream's pictures are spaced in time, from its first packets."""

import io
import itertools
import statistics
from collections.abc import Callable
from contextlib import closing, suppress
from fractions import Fraction
from typing import NamedTuple

import av
from av.bitstream import BitStreamFilterContext

from gpuqa.core import GpuqaError
from gpuqa.video.parsing import parse_rate
from gpuqa.video.reading import containers
from gpuqa.video.reading.decoder import Decoder
from gpuqa.video.reading.timing import RATE_SAMPLE_PACKETS, real_rate, steps_between

_UNEVEN = 1.2
_MOST_DELAY = 8  # Frames, from decoding to display.
_ELEMENTARY_FORMATS = {"h264": "h264", "mpeg2video": "mpegvideo"}
# Fields for each picture: 3:2, 24 on 25, 3:2 in whole frames, doubling and tripling.
_PULLDOWNS = Fraction(5, 2), Fraction(25, 12), Fraction(5), Fraction(4), Fraction(6)


class Cadence(NamedTuple):
    rate: Fraction | None
    has_pulldown: bool = False  # Flags repeat fields, so evenly spaced pictures have uneven times.
    in_decode_order: bool = False  # The stamps may be those of decoding, though pictures are reordered.
    has_field_packets: bool = False


def find_cadence(decoder: Decoder, reopen: Callable[[], Decoder]) -> Cadence:
    """`decoder` has given its first frame."""
    tally = decoder.tally
    decoder.read_ahead()
    stamps, coded = tally.first_stamps, containers.coded_rate(decoder.stream)
    rate = real_rate(containers.stated_rate(decoder.container, decoder.stream), stamps)
    is_reordered = decoder.has_display_times and decoder.reorder_depth > 0 and not tally.can_splice
    cadence = Cadence(rate, in_decode_order=is_reordered and stamps == sorted(stamps))
    steps = steps_between(stamps)[: -decoder.reorder_depth - 2]  # The last ones have gaps yet to be filled.
    is_plain = rate == coded and max(steps, default=0) <= _UNEVEN * min(steps, default=0)
    if is_plain or not coded or decoder.codec not in _ELEMENTARY_FORMATS:
        return cadence
    fields = [2]
    with suppress(GpuqaError, av.FFmpegError), closing(reopen()) as again:  # Damage is reported in its turn.
        fields = _fields_shown(again, min(tally.count, RATE_SAMPLE_PACKETS), coded) or fields
    if max(fields) > 2:
        mean = statistics.fmean(fields)
        usual = min(_PULLDOWNS, key=lambda pulldown: abs(pulldown - mean))
        rate = 2 * coded / usual if abs(usual / mean - 1) < 0.04 else parse_rate(round(2 * coded / mean, 3))
        return cadence._replace(rate=rate, has_pulldown=True)
    return cadence._replace(rate=coded, has_field_packets=True) if min(fields) == 1 else cadence


def has_false_edit(decoder: Decoder, reopen_unedited: Callable[[], Decoder]) -> bool:
    """FFmpeg copies a bare stream with B-frames into MP4 with times in decode order that begin below zero.

    The edit list then hides the first packets, which are not even the first pictures.
    """
    if not (0 < decoder.edited_out <= _MOST_DELAY and decoder.reorder_depth):
        return False
    decoder.read_ahead()
    if decoder.tally.first_stamps != sorted(decoder.tally.first_stamps):
        return False
    with closing(reopen_unedited()) as whole:
        stamps = [frame.pts or 0 for frame in itertools.islice(whole.frames(), RATE_SAMPLE_PACKETS)]
    return stamps != sorted(stamps)


def _fields_shown(decoder: Decoder, count: int, coded_rate: Fraction) -> list[int]:
    """For each of the first pictures. PyAV hides the flags, but a bare stream's durations show them."""
    packets = list(itertools.islice(decoder.packets(), count))
    if decoder.codec == "h264":
        unpack = BitStreamFilterContext("h264_mp4toannexb", decoder.stream)
        packets = [part for packet in packets for part in unpack.filter(packet)]
    header = b"" if decoder.codec == "h264" else decoder.stream.codec_context.extradata or b""
    data = io.BytesIO(b"".join([header, *map(bytes, packets)]))
    with av.open(data, "r", format=_ELEMENTARY_FORMATS[decoder.codec]) as bare:
        fields_a_tick = 2 * coded_rate * float(bare.streams.video[0].time_base or 0)
        return [round(packet.duration * fields_a_tick) for packet in bare.demux(video=0) if packet.duration]
