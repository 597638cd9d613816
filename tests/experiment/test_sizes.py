"""Encoding at several sizes, from the streams to the tables."""

import bjontegaard
import numpy as np
import pytest

import gpuqa
from gpuqa.core.errors import GpuqaError
from gpuqa.experiment import run_experiment
from gpuqa.experiment.planning.plan import make_plan
from gpuqa.experiment.preparing import as_experiment
from gpuqa.experiment.results import analyse_run, side_by_side
from tests.analysis.test_hulls import scipy_hull

QPS = [22, 28, 34, 40]


@pytest.fixture(scope="module")
def ladders(encode, pool, tmp_path_factory):
    source = encode("testsrc2=s=144x96:r=30,scroll=h=0.02", "title.y4m", "-frames:v 8", before="-f lavfi")
    keys = {
        "metrics": ["psnr", "ssim"],
        "ssim_db": True,
        "global_psnr": True,
        "keep_streams": True,
        "qps": QPS,
        "sizes": ["48x32", "1/1", "x64"],
        "sequences": [{"path": source}],
        "codecs": {
            name: {"encoder": "libx264", "options": {"preset": name}} for name in ("ultrafast", "fast")
        },
    }
    out = tmp_path_factory.mktemp("ladders")
    assert run_experiment(keys, out, executor=pool).measured == 24
    return source, out, analyse_run(out)


def test_a_small_size_is_ffmpeg_s_lanczos_and_is_scored_as_by_compare(ladders, ffmpeg, tmp_path):
    source, out, results = ladders
    point = results.points.query("codec == 'fast' and size == '96x64' and qp == 28").iloc[0]
    flags = "-vf scale=96:64:flags=lanczos+accurate_rnd+bitexact -c:v libx264 -preset fast -qp 28 -threads 1"
    ffmpeg(
        "-i", source, *flags.split(), "-x264-params", "cpu-independent=1", theirs := tmp_path / "theirs.mkv"
    )
    decoded = (ffmpeg("-i", each, "-f", "rawvideo", "-") for each in (theirs, out / point.stream))
    assert next(decoded) == next(decoded)
    (right,) = gpuqa.compare(source, theirs).results
    assert point.psnr_y == right.summary["psnr_y"]["mean"]
    for plane in ("y", "u", "yuv"):
        assert point[f"psnr_global_{plane}"] == pytest.approx(
            right.summary[f"psnr_{plane}"]["global"], abs=1e-5
        )
    assert point.ssim_db_y == pytest.approx(np.mean(-10 * np.log10(1 - right.per_frame["ssim_y"])), abs=1e-5)
    assert "scaled" not in point.note


@pytest.mark.parametrize("column", ["psnr_y", "psnr_global_y", "ssim_db_y"])
def test_hulls_and_their_bd_rate_agree_with_scipy_and_bjontegaard(column, ladders):
    results, hulls = ladders[2], []
    for codec, own in results.points.groupby("codec", observed=True):
        hulls += [*scipy_hull(*(own[name].to_numpy() for name in ("bitrate_kbps", column, "size")))]
        ours = results.hulls[(results.hulls.codec == codec) & (results.hulls.metric == column)]
        np.testing.assert_allclose(ours[["bitrate_kbps", "quality"]].T, hulls[-2:])
        assert ours["size"].nunique() > 1
    right = bjontegaard.bd_rate(*hulls, "pchip", require_matching_points=False, min_overlap=0)
    assert results.bd_rates.query("metric == @column").bd_rate_percent.tolist() == pytest.approx([right] * 2)
    ranked = results.summary.query("scope == 'all' and codec == 'fast' and metric == @column")
    assert ranked.relative_bitrate.item() == pytest.approx(1 + right / 100)


def test_the_ladder_names_real_encodes_and_no_point_is_dropped_for_its_size(ladders):
    _, out, results = ladders
    rungs = results.ladder.merge(results.points, on=["codec", "size", "qp", "bitrate_kbps", "stream"])
    assert len(rungs) == len(results.ladder) > 4 and rungs.quality.equals(rungs.psnr_y)
    assert all((out / path).is_file() for path in rungs.stream)
    assert not results.points.dropped.str.contains("psnr_y").any()
    assert [results.points.at[each.row, "size"] for each in results.run.worst_frames()] == ["144x96"] * 2


@pytest.mark.slow
def test_the_source_s_size_shares_its_points_with_a_plain_run(keys, run, tmp_path):
    run(keys)
    outcome, points = run(keys | {"sizes": ["96x64", "1/2"], "analyzers": {"decimation": {"levels": [1]}}})
    assert (outcome.reused, outcome.measured, outcome.failures) == (2, 6, [])
    assert points["size"].tolist() == ["96x64", "96x64", "48x32", "48x32"] * 2
    run(keys, "plain")
    both = side_by_side([analyse_run(tmp_path / name) for name in ("plain", "out")])
    assert set(both.hulls.codec) == {"out: x264"} and "use different resolutions" in str(both.info.notes)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["yuv420p10le", "yuv444p -color_range pc", "gray"])
def test_scaling_keeps_depth_and_levels_for_a_raw_encoder(
    layout, keys, run, encode, clip, ffmpeg, program, tmp_path
):
    source = encode(clip, "source.y4m", f"-frames:v 2 -strict -1 -pix_fmt {layout}")
    copies = {
        "command": [program("sh"), "-c", "cat", "{qp}"],
        "input_suffix": ".yuv",
        "suffix": ".bin",
        "qps": [1],
    }
    copies |= {"decoder": [program("cat")], "decoded_suffix": ".yuv"}
    keys |= {
        "sequences": [{"path": source}],
        "codecs": {"copies": copies},
        "sizes": ["1/2"],
        "keep_streams": True,
    }
    (point,) = run(keys)[1].itertuples()
    small = encode(source, "small.y4m", "-strict -1 -vf scale=48:32:flags=lanczos+accurate_rnd+bitexact")
    assert (tmp_path / "out" / point.stream).read_bytes() == ffmpeg("-i", small, "-f", "rawvideo", "-")
    assert point.psnr_y == gpuqa.compare(source, small, "psnr").results[0].summary["psnr_y"]["mean"]


def test_a_stream_of_another_size_than_its_point_fails(keys, run, ffmpeg_path):
    command = [ffmpeg_path, "-i", "{input}", "-vf", "pad=64:32", "-b:v", "{bitrate}k", "{output}"]
    outcome, _ = run(keys | {"sizes": ["1/2"], "bitrates": [50], "codecs": {"pads": {"command": command}}})
    assert "is 64x32, not 48x32" in outcome.failures[0].error


def test_streams_from_elsewhere_have_their_sizes_in_their_names(keys, run, clip, ffmpeg):
    for size in ("96x64", "48x32"):
        ffmpeg("-i", clip, "-s", size, "-qp", 30, clip.with_name(f"{size}_30.mp4"))
    board = {"streams": str(clip.with_name("{size}_{qp}.mp4")), "qps": [30]}
    _, points = run(keys | {"sizes": ["1/1", "1/2"], "codecs": {"board": board}})
    right = gpuqa.compare(clip, [clip.with_name(f"{size}_30.mp4") for size in points["size"]]).results
    assert points.psnr_y.tolist() == [each.summary["psnr_y"]["mean"] for each in right]


def test_sizes_that_are_too_large_or_of_another_shape_get_a_note(keys):
    plan = make_plan(as_experiment(keys | {"sizes": ["720p", "64x64", "2/3"]}), {})
    assert [each.clip.encoded_size for each in plan.clips] == ["64x64", "64x42"]
    assert [
        "not encoded at 1080x720" in plan.info.notes[0],
        "different aspect ratio" in plan.info.notes[1],
    ] == [True] * 2


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"sizes": ["720p"]}, "all are larger"),
        ({"sizes": ["half"]}, "as a fraction"),
        ({"sizes": ["1/0"]}, "as a fraction"),
        ({"sizes": ["1/2"], "crop_ref": "32:32:0:0"}, "`crop_ref` cannot fit"),
        ({"sizes": ["32x64"], "crop": "32:32:0:0"}, "`crop` cannot fit"),
    ],
)
def test_sizes_that_cannot_be_scored_rightly_are_refused(more, said, keys):
    with pytest.raises(GpuqaError, match=said):
        make_plan(as_experiment(keys | more), {})


@pytest.mark.parametrize(
    ("source", "sizes"),
    [
        ("1280x720", ["1280x720", "854x480", "640x360"]),
        ("720x1280", ["720x1280", "480x854", "360x640"]),
        ("960x720", ["960x720", "640x480", "480x360"]),
    ],
)
def test_a_rung_is_named_by_its_shorter_side(source, sizes, keys, encode):
    path = encode(f"color=s={source}", "flat.y4m", "-frames:v 1", before="-f lavfi")
    more = {"sizes": ["720p", "480p", "360P"], "sequences": [{"path": path}]}
    plan = make_plan(as_experiment(keys | more), {})
    assert [each.clip.encoded_size for each in plan.clips] == sizes
    assert not any(each.clip.encoded_pixel_aspect for each in plan.clips)
