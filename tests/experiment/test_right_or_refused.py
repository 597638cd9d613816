"""Points whose number would not be what the experiment asks for, and the nearby ones that are right."""

import av
import numpy as np
import pytest

from gpuqa import GpuqaError
from gpuqa.experiment import Experiment, load_run
from gpuqa.experiment.planning.plan import make_plan
from tests.refusals import refused

X264 = {"encoder": "libx264"}


@pytest.fixture(scope="module")
def unrated(encode, moving_clip):
    return encode(moving_clip, "clip_96x64.yuv", "-frames:v 8")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"bitrates": [200]}, "the target bitrates"),
        ({"qps": [30], "metrics": ["psnr", "xpsnr"]}, "xpsnr"),
        ({"qps": [30], "pair": "time"}, "pairing by time"),
        ({"qps": [30], "bitrate_range": [1, 99]}, "`bitrate_range`"),
        ({"qualities": [30], "codecs": {"x": X264 | {"options": {"maxrate": 9000}}}}, "the encoder's max"),
        ({"qualities": [30]}, None),
        ({"qps": [30], "metrics": ["xpsnr"], "metric_options": {"xpsnr": {"fps": 50}}}, None),
    ],
)
def test_a_source_with_no_frame_rate_is_refused_where_the_rate_matters(unrated, keys, said):
    def plan(**sequence):
        whole = {"metrics": ["psnr"], "codecs": {"x": X264}, "sequences": [{"path": unrated, **sequence}]}
        return make_plan(Experiment.from_dict(whole | keys), {})

    assert not any("frame rate" in note for note in plan(fps=50).info.notes)
    if said:
        with pytest.raises(GpuqaError, match=f"no frame rate, and {said}"):
            plan()
    else:
        assert any("assume 25" in note for note in plan().info.notes)


def test_streams_with_a_rate_are_not_compared_with_encodes_at_an_assumed_one(unrated, encode, run):
    stream = encode(unrated, "fast.mp4", "-crf 20", before="-s 96x64 -r 60")
    keys = {"metrics": ["xpsnr"], "qps": [30], "sequences": [{"path": unrated}]}
    assert run(keys | {"codecs": {"a": {"streams": stream}}})[0].measured == 1
    with refused("needs_fps", "`fps`"):
        run(keys | {"codecs": {"a": {"streams": stream}, "x": X264}})


@pytest.mark.parametrize("part", [{"start": 4}, {"frames": 5}, {"start": 2, "frames": 7, "every": 2}])
def test_the_bitrate_of_a_codec_s_part_is_of_those_frames(keys, run, tmp_path, part):
    keys |= {"keep_streams": True, "bitrates": [300], "codecs": {"x": X264 | part}}
    point = run(keys)[1].iloc[0]
    with av.open(str(tmp_path / "out" / point.stream)) as container:
        sizes = [size for _, size in sorted((each.pts, each.size) for each in container.demux() if each.size)]
    asked = sizes[part.get("start", 0) :][: part.get("frames")]
    assert point.bitrate_kbps == pytest.approx(np.mean(asked) * 8 * 30 / 1000, rel=1e-3)


def test_a_part_of_a_stream_that_another_program_decodes_has_no_known_bitrate(keys, run, ffmpeg_path):
    codec = X264 | {"decoder": [ffmpeg_path, "-i", "{input}", "{output}"]}
    codecs = {"part": codec | {"start": 2}, "whole": codec | {"frames": 12}, "plain": X264}
    points = run(keys | {"bitrates": [300], "codecs": codecs})[1]
    assert "move `start` and `frames`" in points.error[0] and points.bitrate_kbps[1] == points.bitrate_kbps[2]


def test_x265_s_banner_counts_whichever_program_decodes(keys, run, ffmpeg_path):
    x265 = {"encoder": "libx265", "options": {"preset": "ultrafast"}}
    codecs = {"here": x265, "other": x265 | {"decoder": [ffmpeg_path, "-i", "{input}", "{output}"]}}
    points = run(keys | {"bitrates": [300], "codecs": codecs})[1]
    assert points.bitrate_kbps[0] == points.bitrate_kbps[1] and points.note.str.contains("banner").all()


def test_a_transparent_source_fails_its_points_until_alpha_is_given_up(keys, run, clip, encode):
    clear, opaque = (
        encode(clip, "a.mkv", f"-vf format=yuva420p,lut=a={alpha} -c:v ffv1") for alpha in (128, 255)
    )
    sequences = {
        "clear": {"path": clear},
        "opaque": {"path": opaque},
        "ignored": {"path": clear, "ignore_alpha": True},
        "converted": {"path": clear, "convert": "yuv444p"},
    }
    keys |= {"bitrates": [300], "sequences": [each | {"name": name} for name, each in sequences.items()]}
    points = run(keys)[1]
    assert points.status.tolist() == ["failed", "ok", "ok", "ok"] and "ignore_alpha" in points.error[0]


def test_points_carry_global_and_the_frames_that_lift_the_mean(keys, run, clip, encode, tmp_path):
    intro = encode(clip, "intro.y4m", "-vf drawbox=c=black:t=fill:enable='lt(n,2)'")
    points = run(keys | {"bitrates": [300], "sequences": [{"path": intro}, {"path": clip}]})[1]
    assert points.psnr_y_capped_frames.tolist() == [2, 0]
    errors = [load_run(tmp_path / "out").per_frame(row)["mse_y"].mean() for row in (0, 1)]
    assert points.psnr_y_global.tolist() == pytest.approx(10 * np.log10(255**2 / np.array(errors)))


def test_a_refusal_of_a_source_names_the_key(keys, run, unrated, tmp_path):
    (path := tmp_path / "nameless.yuv").write_bytes(unrated.read_bytes())
    with refused("no_raw_size", '`size = "WxH"`'):
        run(keys | {"sequences": [{"path": path}]}, "new/out")
    assert not (tmp_path / "new").exists()
