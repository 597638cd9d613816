import re

import av
import pytest

from gpuqa.encoders import ENCODERS, CommandEncoder, EncodeSettings, OptionError

# gpuqa's options, and all that FFmpeg needs for the same stream.
SAME = {
    "libx264": ({"preset": "veryfast"}, "-qp 30 -x264-params cpu-independent=1"),
    "libx265": ({"preset": "ultrafast"}, "-qp 30 -x265-params pools=none:frame-threads=1:log-level=error"),
    "libvpx-vp9": ({"cpu-used": "5"}, "-crf 30 -qmin 30 -qmax 30 -b:v 0"),
    "libsvtav1": ({"preset": "10"}, "-qp 30 -svtav1-params lp=1"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_fixed_qp_gives_ffmpeg_s_stream(name, stream_of, raw_clip, ffmpeg, packets, pictures, tmp_path):
    options, flags = SAME[name]
    ours, theirs = stream_of(ENCODERS.get(name), qp=30, options=options), tmp_path / "theirs.nut"
    given = [part for option, value in options.items() for part in (f"-{option}", value)]
    ffmpeg("-i", raw_clip.path, "-c:v", name, "-threads", 1, *given, *flags.split(), theirs)
    assert pictures(ours) == pictures(theirs)
    assert packets(ours)[1:] == packets(theirs)[1:]


@pytest.mark.parametrize(("name", "qp", "stated"), [("libx264", 30, 30), ("libvpx-vp9", 30, 120)])
def test_the_decoder_finds_that_qp_in_every_p_frame(name, qp, stated, stream_of):
    with av.open(str(stream_of(ENCODERS.get(name), qp=qp, options=SAME[name][0]))) as container:
        container.streams.video[0].codec_context.options = {"export_side_data": "venc_params"}
        frames = [frame for frame in container.decode(video=0) if frame.pict_type == 2]
        sent = [frame.side_data["VIDEO_ENC_PARAMS"] for frame in frames]
        found = {one.qp + one.block_params(at).delta_qp for one in sent for at in range(one.nb_blocks)}
    assert (found or {one.qp for one in sent}) == {stated}


def test_a_command_takes_the_qp(stream_of, program, pictures):
    command = [program("x264"), "--threads", "1", "--preset", "veryfast", "--qp", "{qp}", "-o", "{output}"]
    stream = stream_of(CommandEncoder([*command, "{input}"], suffix=".264"), qp=33)
    assert re.search(rb"rc=cqp.* qp=33 ", stream.read_bytes())


@pytest.mark.parametrize(
    ("name", "settings", "said"),
    [
        ("libx264", {"qp": 52}, "no QP 52; give 0 to 51"),
        ("libx265", {"qp": 52}, "give 0 to 51"),
        ("libsvtav1", {"qp": 0}, "give 1 to 63"),
        ("libvpx-vp9", {"qp": 64}, "give 0 to 63"),
        ("mpeg4", {"qp": 32}, "give 1 to 31"),
        ("ffv1", {"qp": 3}, "no fixed-QP mode"),
        ("libx264", {"qp": 30, "passes": 2}, "no second pass"),
        ("libx264", {"qp": 30, "options": {"maxrate": "1M", "bufsize": "1M"}}, "ignored"),
        ("libvpx-vp9", {"qp": 30, "options": {"qmax": "40"}}, "would override the option 'qmax'"),
        ("libsvtav1", {"qp": 30, "options": {"svtav1-params": "aq-mode=2"}}, "is not fixed"),
    ],
)
def test_a_qp_that_would_not_hold_is_refused(name, settings, said, raw_clip):
    with pytest.raises(OptionError, match=said):
        ENCODERS.get(name).check(raw_clip.format, raw_clip.fps, EncodeSettings(**settings))
