"""`run` scores a stream exactly as `compare` does, and tells encoders all that the source says."""

import json
import random

import av
import numpy as np
import pandas as pd
import pytest
import torch

import gpuqa
from gpuqa import GpuqaError
from gpuqa.encoders import ENCODERS, Encoder
from gpuqa.experiment import Experiment, load_run
from gpuqa.experiment.config.schema import in_keys
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.results import analyse_run
from gpuqa.jobs.worker import Worker
from gpuqa.metrics import METRICS, Column, PlaneMetric

LOSSLESS = "-c:v libx264 -qp 0 -preset ultrafast"
BT709 = "setparams=colorspace=bt709:color_primaries=bt709:color_trc=bt709"
LATE = "trim=start_frame=1,tpad=stop=1:stop_mode=clone,setpts=N/25/TB"
GAP = "-vf select='lt(n,10)+gt(n,25)' -fps_mode passthrough"


@pytest.fixture
def point_of(run, tmp_path):
    """The one point of a source and a codec. A path stands for a stream that was encoded elsewhere."""

    def call(source, codec, metrics=("psnr",), sequence=None, **keys):
        codec = codec if isinstance(codec, dict) else {"streams": codec}
        experiment = {"metrics": metrics, "bitrates": [200], "codecs": {"x": codec | keys}}
        return run(experiment | {"sequences": [{"path": source, **(sequence or {})}]})[1].iloc[0]

    return call


SOURCES = {
    "plain.y4m": "",
    "full.mkv": "-vf scale=out_range=pc -c:v ffv1",
    "deep.mkv": f"-pix_fmt yuv422p10le -vf {BT709} -c:v ffv1",
    "rgb.mkv": "-pix_fmt bgr0 -c:v ffv1",
    "grey.mkv": "-vf extractplanes=y -c:v ffv1",
    "gap.mp4": f"{GAP} {LOSSLESS}",
    "bare.264": LOSSLESS,
}
# A fault in the stream, and the options that get past it.
FAULTS = [
    ("null", {}),
    ("null", {"every": 3, "start": 2, "frames": 9}),
    ("scale=48:32", {}),
    ("scale=out_range=pc", {"keep_range": True}),
    ("scale=out_range=pc:out_color_matrix=bt709", {"matrix": "bt2020"}),
    ("crop=96:48:0:8", {"crop_ref": "96:48:0:8"}),
    ("pad=96:80", {"crop_dist": "96:64:0:0"}),
    ("scale=64:64,setsar=1", {"stretch": True}),
    ("trim=start_frame=3,setpts=PTS-STARTPTS", {"offset": "auto"}),
    ("trim=end_frame=15", {"shortest": True}),
    ("fps=12.5", {"pair": "time"}),
    (LATE, {}),
]


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.slow) for n in range(12, 36))]
)
def test_any_stream_gets_the_scores_bitrate_and_notes_of_compare(
    seed, moving_clip, encode, point_of, tmp_path
):
    draw = random.Random(seed)
    name, (fault, options) = draw.choice(list(SOURCES)), FAULTS[seed % len(FAULTS)]
    options = options if seed < 24 else {}
    source = encode(moving_clip, name, SOURCES[name])
    pix_fmt, suffix = draw.choice(["yuv420p", "yuv420p10le", "yuv444p"]), draw.choice(["mp4", "mkv", "264"])
    arguments = (
        f"-vf {fault} -pix_fmt {pix_fmt} -fps_mode passthrough -c:v libx264 -crf {draw.randint(10, 30)}"
    )
    stream = encode(source, f"stream.{suffix}", f"{arguments} -preset veryfast")
    point = point_of(source, stream, ["psnr", "ssim"], **options)
    try:
        (result,) = gpuqa.compare(source, stream, **options).results
    except GpuqaError as error:
        assert point.status == "failed" and point.error == in_keys(error.message)
        return
    assert (point.note, point.frames) == ("; ".join(map(in_keys, result.notes)), result.frames)
    assert point.note_codes.split() == result.note_codes
    assert point.bitrate_kbps == result.bitrate_kbps
    stored = load_run(tmp_path / "out").per_frame(0)
    for column, pooled in result.summary.items():
        assert point[column] == pytest.approx(pooled["mean"], abs=1e-12)
        np.testing.assert_allclose(stored[column][result.per_frame["frame"]], result.per_frame[column], 1e-6)


def test_a_deeper_stream_is_not_rounded_down(moving_clip, encode, ffmpeg, point_of):
    stream = encode(moving_clip, "deep.mp4", "-pix_fmt yuv420p10le -crf 8")
    ours, theirs = (
        np.frombuffer(ffmpeg("-i", path, "-vf", "extractplanes=y", "-f", "rawvideo", "-"), kind).reshape(
            40, -1
        )
        for path, kind in ((moving_clip, "u1"), (stream, "u2"))
    )
    expected = 10 * np.log10(1023**2 / np.square(4.0 * ours - theirs).mean(1))
    assert point_of(moving_clip, stream).psnr_y == pytest.approx(expected.mean(), abs=1e-9)


@pytest.mark.parametrize("place", ["file", "sequence", "codec"])
def test_a_cropped_stream_fails_until_the_key_that_its_error_names_is_given(moving_clip, encode, run, place):
    codec = {"streams": encode(moving_clip, "cropped.mp4", f"-vf crop=96:48:0:8 {LOSSLESS}")}
    sequence = {"path": moving_clip}
    keys = {"metrics": ["psnr"], "bitrates": [1], "sequences": [sequence], "codecs": {"x": codec}}
    (error,) = run(keys)[1].error
    assert "`crop_ref`" in error and "`stretch = true`" in error
    for crop, is_right in (("96:48:0:8", True), ("96:48:0:0", False)):
        {"file": keys, "sequence": sequence, "codec": codec}[place]["crop_ref"] = crop
        assert (run(keys)[1].psnr_y[0] == 100) == is_right


def test_every_option_of_compare_is_a_key_of_a_codec():
    from gpuqa.experiment.config.schema import CodecConfig

    assert CodecConfig.model_fields.keys() >= gpuqa.video.PairingOptions.__dataclass_fields__.keys()


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"offset": "late"}, 'or "auto"'), ({"crop_ref": "9"}, "W:H:X:Y"), ({"matrix": "bt79"}, "'bt709'")],
)
def test_a_bad_pairing_key_is_refused_with_its_place(keys, said):
    with pytest.raises(GpuqaError, match=rf"codecs\.x.*{said}"):
        Experiment.from_dict({"codecs": {"x": {"encoder": "mpeg4", **keys}}})


@pytest.mark.parametrize("matrix", ["bt601", "bt709"])
@pytest.mark.parametrize("part", [{}, {"start": 4, "frames": 9}])
def test_an_rgb_source_meets_each_stream_by_that_stream_s_matrix(moving_clip, encode, point_of, matrix, part):
    source = encode(moving_clip, "rgb.mkv", "-pix_fmt rgb24 -c:v libx264rgb -qp 0")
    trim = "trim=start_frame=4:end_frame=13,setpts=PTS-STARTPTS," * bool(part)
    convert = f"{trim}scale=out_color_matrix={matrix}:out_range=tv:flags=bicubic+accurate_rnd+bitexact"
    point = point_of(
        source, encode(source, "yuv.mp4", f"-vf {convert},format=yuv420p {LOSSLESS}"), sequence=part
    )
    assert point.psnr_y == 100


def test_the_bitrate_of_a_variable_rate_clip_is_over_its_real_length(
    moving_clip, encode, point_of, program, tmp_path
):
    source = encode(moving_clip, "gap.mp4", f"{GAP} {LOSSLESS}")  # 24 frames in 1.6 s.
    command = [program("x264"), "--qp", "{quality}", "-o", "{output}", "{input}"]
    codecs = [
        {"encoder": name, "qualities": [20]} for name in ("libx264", "mpeg4", "mpeg2video", "libvpx-vp9")
    ]
    for codec in [*codecs, {"command": command, "qualities": [20]}]:
        point, retimed = point_of(source, codec), point_of(source, codec, sequence={"fps": 25})
        assert point.error == ""
        assert point.bitrate_kbps == pytest.approx(retimed.bitrate_kbps * 24 / 40, rel=0.25)
        assert ("times_not_passed" in str(point.note_codes)) == (codec.get("encoder") in (None, "mpeg2video"))
        assert "timestamps" not in point.note and "variable" not in retimed.note
    assert point.bitrate_kbps == pytest.approx(retimed.bitrate_kbps * 24 / 40, rel=1e-9)


@pytest.fixture
def stream_from(point_of, monkeypatch, tmp_path):
    """What a PyAV encoder made of a source in a run."""

    def call(source, name, **keys):
        inner, kept = ENCODERS.get(name), tmp_path / "kept"

        class Keeping(Encoder):
            name, takes_times = "keeping", True
            version, check = staticmethod(lambda: "1"), inner.check

            def encode(self, clip, output, settings):
                inner.encode(clip, output, settings)
                kept.write_bytes(output.read_bytes())

        monkeypatch.setitem(ENCODERS._items, "keeping", Keeping())
        return point_of(source, {"encoder": "keeping"}, **keys), kept

    return call


def test_an_encoder_gets_the_source_s_times(moving_clip, encode, stream_from):
    _, stream = stream_from(encode(moving_clip, "gap.mp4", f"{GAP} {LOSSLESS}"), "libx264")
    with av.open(str(stream)) as container:
        times = np.array([frame.time for frame in container.decode(video=0)])
    assert times - times[0] == pytest.approx(np.r_[:10, 26:40] / 25, abs=1e-4)


def test_x265_sees_hdr_tags_and_gives_ffmpeg_s_encode(moving_clip, encode, stream_from):
    tags = "setparams=colorspace=bt2020nc:color_primaries=bt2020:color_trc=smpte2084"
    source = encode(moving_clip, "pq.mkv", f"-frames:v 6 -vf format=yuv420p10le,{tags} -c:v ffv1")
    options = {"preset": "ultrafast", "x265-params": "hdr10-opt=1"}
    point, stream = stream_from(source, "libx265", options=options, qualities=[28])
    with av.open(str(stream)) as container:
        frame = next(container.decode(video=0))
    assert (frame.colorspace, frame.color_primaries, frame.color_trc) == (9, 9, 16)
    x265 = "-c:v libx265 -crf 28 -preset ultrafast -x265-params pools=none:frame-threads=1:hdr10-opt="
    on, off = (
        gpuqa.compare(source, encode(source, "x.mkv", x265 + each), "psnr").results[0] for each in "10"
    )
    assert point.psnr_u == pytest.approx(on.summary["psnr_u"]["mean"], abs=0.1)
    assert abs(point.psnr_u - off.summary["psnr_u"]["mean"]) > 0.5


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("name", ["libx264", "mpeg2video"])
def test_field_order_reaches_the_encoder(moving_clip, encode, stream_from, ffmpeg, order, name):
    source = encode(moving_clip, "fields.mp4", f"-frames:v 6 -vf setfield={order} -flags +ilme+ildct -crf 10")
    point, stream = stream_from(source, name, options={"flags": "+ilme+ildct"})
    header = ffmpeg("-i", stream, "-frames:v", 1, "-f", "yuv4mpegpipe", "-").split(b"\n")[0]
    assert f" I{order[0]} ".encode() in header
    assert "interlaced" not in point.note


def test_a_program_is_told_the_tags_by_placeholders_or_its_point_fails(
    moving_clip, encode, point_of, ffmpeg_path
):
    source = encode(moving_clip, "tagged.mp4", f"-vf {BT709} {LOSSLESS}")
    output = ["-i", "{input}", "-c:v", "libx264", "-qp", "{quality}", "-colorspace", "bt709", "{output}"]
    untold = point_of(source, {"command": [ffmpeg_path, *output], "qualities": [0]})
    assert "{colorspace} = bt709" in untold.error
    tags = [
        "-colorspace",
        "{colorspace}",
        "-color_primaries",
        "{color_primaries}",
        "-color_trc",
        "{color_trc}",
    ]
    told = point_of(source, {"command": [ffmpeg_path, *tags, *output], "qualities": [0]})
    assert (told.psnr_yuv, told.note) == (100, "")


@pytest.mark.parametrize("name", ["mpeg2video", "mpeg4", "libx264"])
def test_full_range_that_fades_in_from_grey_is_never_converted(name, encode, point_of):
    ramp = "color=s=96x64:d=0.8,format=yuvj420p,geq=lum='113+(X-48)*2.2*min(1,max(0,N-12)/4)':cb=128:cr=128"
    source = encode(ramp, "fade.y4m", "-strict -1", before="-f lavfi")
    assert point_of(source, {"encoder": name, "qualities": [2]}).psnr_y > 45


def test_a_slip_fails_its_points_or_if_it_was_meant_its_note_reaches_every_ranking(
    moving_clip, encode, cli, tmp_path
):
    for crf in (18, 26, 34):
        for name, step in (("good", "null"), ("other", "null"), ("late", LATE)):
            encode(moving_clip, "x.mp4", f"-vf {step} -crf {crf}").rename(tmp_path / f"{name}_{crf}.mp4")
    codecs = (f'codecs.{name}.streams = "{name}_{{bitrate}}.mp4"\n' for name in ("good", "other", "late"))
    text = f"bitrates = [18, 26, 34]\nsequences = [{{ path = {json.dumps(str(moving_clip))} }}]\n"
    (tmp_path / "late.toml").write_text(text + "".join(codecs))
    line = "run", tmp_path / "late.toml", "--out", tmp_path / "out", "--jobs", 1
    outcome = cli(*line)
    assert outcome.status == 1 and "`offset = 1` and `shortest = true`" in outcome.err
    assert load_run(tmp_path / "out").points.status.tolist() == ["ok"] * 6 + ["failed"] * 3
    outcome = cli(*line, "--set", "codecs.late.pair=index")
    assert "late \N{DAGGER}" in outcome.out and "fall out of step at frame 0" in outcome.out
    assert "Note on 3 points of late" in outcome.err
    for table in ("points", "comparison", "summary", "scores", "final_scores", "tradeoff"):
        rows = pd.read_csv(tmp_path / "out" / f"{table}.csv", keep_default_na=False)
        assert (rows.note.str.contains("out of step") == (rows.codec == "late")).all(), table
    assert "But streams of late are misaligned" in (tmp_path / "out" / "report.html").read_text()
    against_late = analyse_run(tmp_path / "out", reference="late").summary
    assert against_late.query("codec == 'good'").note.str.startswith("in the reference, ").all()


@pytest.fixture
def measure_here(keys, monkeypatch, tmp_path):
    """Score the first point in this process, by a metric with this `measure`."""

    def call(measure):
        metric = PlaneMetric(
            name="mine", description="", columns=(Column("mine", "", "lower"),), measure=measure
        )
        monkeypatch.setitem(METRICS._items, "mine", metric)
        plan = make_plan(Experiment.from_dict(keys | {"metrics": ["psnr", "mine"]}), {})
        task = next(plan.tasks(plan.points))._replace(keep_frames=True)
        return task.run(Worker(tmp_path / "worker", "cpu"))

    return call


def test_batches_that_shrink_change_no_score(measure_here):
    def within(room):
        def measure(ref, dist, plane):
            if len(ref) > room:
                raise torch.OutOfMemoryError
            return ref.float().mean((1, 2))

        return measure

    roomy, cramped = measure_here(within(99)), measure_here(within(5))
    assert "smaller_batches" in [note.code for note in cramped.notes]
    for ours, theirs in zip(roomy.scores, cramped.scores, strict=True):
        np.testing.assert_array_equal(ours.per_frame, theirs.per_frame)


def test_a_point_with_a_value_that_is_not_finite_fails(measure_here):
    with pytest.raises(GpuqaError, match="mine_y is not finite"):
        measure_here(lambda ref, dist, plane: 1 / torch.arange(len(ref)))
