import functools
import shlex
import shutil

import pytest

import gpuqa

pytestmark = pytest.mark.usefixtures("shared_workers")

X264 = "--encoder", "libx264", "--preset", "veryfast"
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def scored(source, stream, column="psnr_y", statistic="mean", **pairing):
    (result,) = gpuqa.compare(source, stream, "psnr", **pairing).results
    return result.summary[column][statistic], result.packet_bytes


@pytest.mark.parametrize(
    ("name", "making", "flags", "pairing"),
    [
        ("-a: b's.mkv", "-f lavfi -i sine=d=1 -c:v ffv1 -r 30000/1001", "--metric psnr_y.p5", {}),
        ("full.mkv", "-c:v ffv1 -vf scale=out_range=pc -color_range pc", "--metric psnr_yuv.global", {}),
        slow("vfr.mkv", r"-c:v ffv1 -vf setpts=(N+gt(N\,20)*N)/25/TB -fps_mode passthrough", "-m psnr_y", {}),
        slow("rgb.mkv", "-c:v ffv1 -pix_fmt bgr0", "--metric psnr_y", {}),
        slow("a_96x64.yuv", "-pix_fmt yuv420p10le", "--metric psnr_y.min --fps 50", {}),
        slow("a_96x64.yv12", "-vf swapuv -f rawvideo", "--metric psnr_u", {}),
        slow("part.mp4", "-qp 0", "--metric psnr_y --start 7 --frames 20", {"offset": 7, "shortest": True}),
    ],
)
def test_the_printed_command_gives_the_score_and_the_size(
    name, making, flags, pairing, target, run_printed, ffmpeg, moving_clip, tmp_path
):
    ffmpeg("-i", moving_clip, *making.split(), source := tmp_path / name)
    outcome, found = target(f"./{name}", *X264, "--value", 36, *flags.split())
    assert outcome.status == 0 and shlex.split(outcome.out.splitlines()[-1]) == found["command"]
    score, size = scored(
        source, run_printed(found["command"]), found["metric"], found["statistic"], **pairing
    )
    assert found["score"] == pytest.approx(score, abs=1e-5) and 36 <= score < 36.4
    assert found["size_bytes"] == pytest.approx(size, rel=0.01)
    assert found["format_version"] == 2 and found["results"][0]["probes"] == found["probes"]


def test_a_value_out_of_reach_gives_the_nearest(target, moving_clip):
    outcome, found = target(moving_clip, *X264, "--metric", "mse_y", "--value", 0.01, "--range", "20:40")
    assert (outcome.status, found["reached"], found["quality"]) == (1, False, 20)
    assert "cannot be reached; the nearest is" in outcome.err and "Nearest:" in outcome.out


def test_a_bad_file_among_many_stops_no_other(target, moving_clip, encode):
    odd = encode(moving_clip, "odd.y4m", "-s 95x63")
    outcome, found = target("absent.mp4", odd, moving_clip, *X264, "--metric", "psnr_y", "--value", 35)
    assert outcome.status == 1
    assert [each["reached"] for each in found["results"]] == [False, False, True]
    assert "no such file" in found["results"][0]["error"] and "odd size" in found["results"][1]["error"]


def test_probes_are_kept_for_any_value_and_statistic_but_not_for_other_options(target, moving_clip):
    def reused(*flags):
        return [each["reused"] for each in target(moving_clip, *X264, "--out", "kept", *flags)[1]["probes"]]

    first = reused("--metric", "psnr_y", "--value", 35)
    assert not any(first) and reused("--metric", "psnr_y", "--value", 35) == [True] * len(first)
    assert sum(reused("--metric", "psnr_u.p5", "--value", 36)) == len(first)
    assert not any(reused("--metric", "psnr_y", "--value", 35, "--option", "bf=0", "--tolerance", 9))


def test_samples_are_those_frames_and_verify_corrects_them(target, run_printed, moving_clip, ffmpeg):
    flags = moving_clip, *X264, "--metric", "psnr_y", "--value", 35, "--samples", 2, "--sample-seconds", 0.24
    outcome, found = target(*flags, "--out", "kept")
    assert found["is_estimate"] and found["estimate"]["score_margin"] > 0 and "95% interval" in outcome.out
    scores = []
    for start in (7, 27):
        trim = f"trim=start_frame={start}:end_frame={start + 6},setpts=PTS-STARTPTS"
        stream = run_printed([*found["command"][:-1], "-vf", trim, f"{start}.mkv"])
        scores.append(scored(moving_clip, stream, offset=start, shortest=True)[0])
    assert found["score"] == pytest.approx(sum(scores) / 2, abs=1e-5)

    _, verified = target(*flags, "--out", "kept", "--verify")
    assert not verified["is_estimate"] and 35 <= verified["estimate"]["score"] < 35.2
    assert [each["reused"] for each in verified["probes"][: len(found["probes"])]] == [True] * len(
        found["probes"]
    )
    real, _ = scored(moving_clip, run_printed(verified["command"]))
    assert verified["score"] == pytest.approx(real, abs=1e-5) and 35 <= real < 35.2


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--metric psnr", "did you mean 'psnr_y'"),
        ("--metric vmaf.p7", "unknown statistic 'p7'"),
        ("--metric vmaf.global", "unknown statistic"),
        ("--metric mean_diff_y", "does not improve"),
        ("--value nan", "not a score"),
        ("--tolerance -1", "out of range"),
        ("--range 40:20", "FINEST:COARSEST"),
        ("--range 20:60", "keep within 1:51"),
        ("--encoder h264_amf --range 9:40 --option rc=qvbr", "coarser when higher"),
        ("--encoder ffv1", "give --range"),
        ("--option crf=3", "would override"),
        ("--option x264-params=mee=hex", "mee"),
        ("--samples 1", "too few to estimate the error"),
        ("--frames 99", "lower --start or --frames"),
        ("--metric ms_ssim_y", "needs at least"),
    ],
)
def test_bad_input_gets_one_line(flags, said, target, moving_clip):
    outcome, found = target(moving_clip, *X264, "--metric", "psnr_y", "--value", 35, *flags.split())
    assert (outcome.status, found, outcome.err.count("\n")) == (2, None, 1)
    assert said in outcome.err and "experiment" not in outcome.err


def test_the_json_cannot_replace_a_source(cli, moving_clip, tmp_path):
    source = shutil.copy(moving_clip, tmp_path)
    outcome = cli("target", source, *X264, "--value", 90, "--json", source)
    assert outcome.status == 2 and "is also an input" in outcome.err


def test_a_transparent_source_needs_ignore_alpha(target, moving_clip, encode):
    clear = encode(moving_clip, "clear.mkv", "-vf format=yuva420p,lut=a=128 -c:v ffv1")
    line = clear, "--encoder", "mpeg4", "--range", "2:8", "--metric", "psnr_y", "--value", 10
    refused, _ = target(*line)
    assert refused.status == 2 and "--ignore-alpha" in refused.err
    assert target(*line, "--ignore-alpha")[1]["results"][0]["reached"]
