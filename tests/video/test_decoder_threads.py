"""Fields, reordering and lost slices, on any number of decoder threads."""

import re

import av
import numpy as np
import pytest

from gpuqa import GpuqaError
from gpuqa.video import open_video
from gpuqa.video.reading.decoder import Decoder
from tests.refusals import refused


def read(path, threads):
    with open_video(path) as video:
        video.threads = threads
        return [(frame.seconds, frame.picture.planes[0].tolist()) for frame in video.frames()]


def golomb(value):
    return f"{value + 1:b}".zfill(2 * (value + 1).bit_length() - 1)


def unit(header, bits):
    bits += "1" + "0" * (7 - len(bits) % 8)
    data = int(bits, 2).to_bytes(len(bits) // 8)
    return b"\0\0\0\1" + bytes([header]) + re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", data)


def pcm_stream(path, pictures):
    """32x32 Main profile, after section 7.3 of H.264, since x264 codes no fields and states its reordering.

    A picture is its order count, "frame", "top" or "bottom", its grey level and how many macroblocks it has.
    """
    sequence = f"{77:08b}{0:08b}{30:08b}" + "".join(map(golomb, (0, 4, 0, 4, 2))) + "0" + golomb(1) + "100100"
    data, number = unit(0x67, sequence) + unit(0x68, "1100111000111000"), -1
    for at, (order, kind, level, macroblocks) in enumerate(pictures):
        number += kind != "bottom"
        structure = {"frame": "0", "top": "10", "bottom": "11"}[kind]
        bits = f"1{golomb(7)}1{number:08b}{structure}{'' if at else '1'}{order:08b}{'0' if at else '00'}1"
        for _ in range(macroblocks):
            bits += golomb(25)
            bits += "0" * (-len(bits) % 8) + f"{level:08b}" * 384
        data += unit(0x61 if at else 0x65, bits)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("threads", [1, 2, 5, 16])
@pytest.mark.parametrize("suffix", ["264", "ts", "mkv"])
def test_fields_are_woven_into_frames(encode, tmp_path, suffix, threads):
    fields = [(at, ("top", "bottom")[at % 2], 20 + at, 2) for at in range(60)]
    path = encode(
        pcm_stream(tmp_path / "fields.264", fields),
        f"copy.{suffix}",
        "-c copy -bsf:v setts=ts=N/50/TB:duration=1/50/TB",
    )
    times, planes = zip(*read(path, threads), strict=True)
    assert [[row[0] for row in plane] for plane in planes] == [[at, at + 1] * 16 for at in range(20, 80, 2)]
    assert times == pytest.approx(np.arange(30) / 25)


@pytest.mark.parametrize("threads", [2, 16])
def test_a_lone_last_field_changes_no_earlier_frame(tmp_path, threads):
    fields = [(at, ("top", "bottom")[at % 2], 20 + at, 2) for at in range(21)]
    path = pcm_stream(tmp_path / "fields.264", fields)
    assert read(path, threads) == read(path, 1)


@pytest.mark.parametrize("threads", [2, 5, 16])
@pytest.mark.parametrize("suffix", ["mp4", "avi"])
def test_threads_move_no_gap_in_time(encode, moving_clip, suffix, threads):
    path = encode(moving_clip, f"gaps.{suffix}", "-vf select=mod(n\\,13)-7 -fps_mode vfr -c:v libx264")
    frames = read(path, 1)
    assert frames[-1][0] > (len(frames) + 0.5) / 25
    assert read(path, threads) == frames


def lose_unit(path, index):
    units = path.read_bytes().split(b"\0\0\1")
    del units[index]
    path.write_bytes(b"\0\0\1".join(units))
    return path


@pytest.mark.parametrize("lost", [-1, -4, -6])
def test_a_lost_row_of_mpeg2_is_refused(encode, moving_clip, lost):
    path = encode(moving_clip, "lost.m2v", "-bf 2")
    assert len(read(path, 4)) == 40
    with refused("damaged"):
        read(lose_unit(path, lost), 4)


@pytest.fixture(scope="module", params=["yuv420p", "yuv420p10le", "gbrp"])
def varying_slices(request, encode, moving_clip):
    """Ten pictures each of four, one, two and four slices, with a black bar."""
    settings = f"-frames:v 10 -vf pad=128:64 -pix_fmt {request.param} -x265-params ctu=16:b-adapt=0:slices="
    parts = {count: encode(moving_clip, "part.265", f"{settings}{count}").read_bytes() for count in (4, 1, 2)}
    return b"".join(parts[count] for count in (4, 1, 2, 4))


@pytest.mark.parametrize("suffix", ["265", "mp4"])
@pytest.mark.parametrize("lost", [None, 0, 3, 4, 6, 38, 53, 55, -1])
def test_a_lost_slice_of_hevc_is_refused(encode, varying_slices, tmp_path, suffix, lost):
    (path := tmp_path / "lost.265").write_bytes(varying_slices)
    slices = [at for at, each in enumerate(varying_slices.split(b"\0\0\1")) if at and each[0] < 64]
    path = path if lost is None else lose_unit(path, slices[lost])
    path = path if suffix == "265" else encode(path, "copy.mp4", "-c copy -bsf:v setts=ts=N/25/TB")
    if lost is None:
        assert len(read(path, 3)) == 40
        return
    with refused("damaged"):
        read(path, 3)


def test_slices_of_limited_size_are_not_taken_for_lost_ones(encode, moving_clip):
    path = encode(moving_clip, "a.264", "-flags +ilme+ildct -qp 20 -x264-params slice-max-size=300")
    assert len(read(path, 3)) == 40


def sliced_fields(path, cuts):
    """Fields of two macroblocks in slices that begin and end at `cuts`. All but the first two are skipped."""
    data = pcm_stream(path, [(0, "top", 50, 2), (1, "bottom", 60, 2)]).read_bytes()
    for at, slices in enumerate(cuts, 2):
        for first, stop in slices:
            header = f"{golomb(first)}{golomb(5)}1{at // 2:08b}1{at % 2}{at:08b}0001"
            data += unit(0x61, header + golomb(stop - first))
    path.write_bytes(data)
    return path


def test_a_lost_slice_of_an_h264_field_is_refused(tmp_path):
    one, two = [(0, 2)], [(0, 1), (1, 2)]
    assert len(read(sliced_fields(tmp_path / "whole.264", [two, two, one, one, two, one] * 3), 3)) == 10
    with refused("damaged"):
        read(sliced_fields(tmp_path / "lost.264", [two] * 8 + [two[:1]] + [two] * 9), 3)


@pytest.mark.parametrize("suffix", ["264", "mp4"])
@pytest.mark.parametrize("lost", [-1, -2, -6, -38])
def test_a_lost_slice_of_h264_is_refused_every_time(encode, moving_clip, suffix, lost):
    path = lose_unit(encode(moving_clip, "lost.264", "-c:v libx264 -qp 10 -slices 4"), lost)
    path = encode(path, f"lost.{suffix}", "-c copy -bsf:v setts=ts=N/25/TB")
    for threads in [2, 6, 16] * 2:
        with pytest.raises(GpuqaError, match=r"frame \d+ is damaged"):
            read(path, threads)


@pytest.mark.parametrize("threads", [2, 6, 16])
def test_no_picture_is_given_out_while_its_thread_may_still_run(encode, moving_clip, threads):
    """The race itself shows only now and then. A frame's dts tells which packet gave it out."""
    decoder = Decoder(str(encode(moving_clip, "b.mp4", "-c:v libx264")), pytest.fail, threads=threads)
    context, turn_of_pts, lags = decoder.stream.codec_context, {}, []

    class Spy:
        turns = 0

        def __getattr__(self, name):
            return getattr(context, name)

        def decode(self, packet: av.Packet | None):
            self.turns += 1
            if packet is not None:
                packet.dts = turn_of_pts[packet.pts] = self.turns
            frames = context.decode(packet)
            lags.extend(
                (self.turns if each.dts is None else each.dts) - turn_of_pts[each.pts] for each in frames
            )
            return frames

    decoder._context = Spy()
    assert len(list(decoder.frames())) == len(lags) == 40
    assert min(lags) >= context.thread_count > 1
    assert not decoder.may_have_hidden_an_error
    decoder.close()


def test_deeper_reordering_than_a_stream_began_with_is_checked_on_one_thread(tmp_path):
    order = [*range(30), 33, 32, 31, 30, *range(34, 60)]
    path = pcm_stream(tmp_path / "deep.264", [(2 * at, "frame", 20 + at, 4) for at in order])
    decoder = Decoder(str(path), pytest.fail, threads=4)
    assert [frame.to_ndarray()[0, 0] for frame in decoder.frames()] == list(range(20, 80))
    assert decoder.may_have_hidden_an_error
    decoder.close()
