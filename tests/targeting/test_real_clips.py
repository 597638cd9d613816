"""The figures of docs/findings.md. Run with `-m slow -s` to see them."""

import json
import random
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PRESETS = {"libx264": "veryfast", "libx265": "superfast", "libsvtav1": "9"}
# With the frames that are used, and the VMAF to reach.
CLIPS = {
    "foreman_cif.264": (None, 95),
    "football_cif.mp4": (None, 93),
    "bikes.mp4": (None, 90),
    "carphone_pristine.mp4": (None, 85),
    "mobile_cif.264": (None, 96),
    "flowers_720p.264": (40, 93),
    "street_1080p.264": (12, 90),
    "fall_1080p_hlg.mov": (None, 80),
}
VIEWS = ("null", "hflip", "crop=iw*2/3:ih*2/3:0:0", "crop=iw/2:ih/2", "vflip,eq=contrast=1.3", "transpose")


def libvmaf(ffmpeg, source, encoded, frames):
    by_number = "settb=1,setpts=N" + (f",trim=end_frame={frames}" if frames else "")
    graph = f"[0:v]{by_number}[a];[1:v]{by_number}[b];[a][b]libvmaf=log_fmt=json:log_path=vmaf.json"
    ffmpeg("-i", encoded, "-i", source, "-lavfi", graph, "-an", "-f", "null", "-")
    return json.loads(Path("vmaf.json").read_text())["pooled_metrics"]["vmaf"]["mean"]


@pytest.mark.parametrize("encoder", PRESETS)
@pytest.mark.parametrize("name", CLIPS)
def test_five_probes_are_enough_and_the_command_gives_the_score(
    name, encoder, target, run_printed, clips, ffmpeg, capsys
):
    frames, value = CLIPS[name]
    flags = "--encoder", encoder, "--preset", PRESETS[encoder], *(("--frames", frames) if frames else ())
    outcome, found = target(clips / name, "--value", value, *flags)
    scores = {probe["quality"]: probe["score"] for probe in found["probes"]}
    real = libvmaf(ffmpeg, clips / name, run_printed(found["command"]), frames)
    with capsys.disabled():
        print(
            f"\n{name} {encoder}: {len(scores)} probes, {found['score']:.3f} for {value}; FFmpeg {real:.3f}"
        )
    coarser = round(found["quality"] + (1 if encoder == "libsvtav1" else 0.1), 1)
    assert outcome.status == 0 and len(scores) <= 5 and found["score"] >= value
    assert found["score"] <= value + 0.5 or scores[coarser] < value
    assert real == pytest.approx(found["score"], abs=0.05)


@pytest.fixture(scope="module")
def long_clip(clips, ffmpeg, tmp_path_factory):
    """Every clip of some length, seen in six ways, in a shuffled order: 7,380 frames, or five minutes."""
    folder, names = tmp_path_factory.mktemp("long"), [*list(CLIPS)[:4], "flowers_720p.264"]
    scenes = [(name, view) for name in names for view in VIEWS]
    random.Random(0).shuffle(scenes)
    for at, (name, view) in enumerate(scenes):
        chain = f"{view},scale=352:288,setsar=1,format=yuv420p"
        ffmpeg(
            "-r",
            25,
            "-i",
            clips / name,
            "-an",
            "-vf",
            chain,
            "-qp",
            4,
            "-preset",
            "ultrafast",
            folder / f"{at}.mp4",
        )
    (folder / "list").write_text("".join(f"file {at}.mp4\n" for at in range(len(scenes))))
    ffmpeg("-f", "concat", "-i", folder / "list", "-c", "copy", folder / "long.mp4")
    return folder / "long.mp4"


@pytest.mark.parametrize(
    ("encoder", "metric", "value"),
    [("libx264", "vmaf", 93), ("libx264", "vmaf.p5", 85)],
)
def test_samples_predict_the_whole_within_their_interval(encoder, metric, value, long_clip, target, capsys):
    flags = "--encoder", encoder, "--preset", PRESETS[encoder]
    _, found = target(long_clip, "--metric", metric, "--value", value, "--verify", *flags)
    said = found["estimate"]
    whole = [probe for probe in found["probes"] if not probe["samples"]]
    with capsys.disabled():
        print(f"\n{encoder} {metric}: the samples said {said}; the whole gave {whole}")
    real = next(probe for probe in whole if probe["quality"] == said["quality"])
    assert abs(real["score"] - said["score"]) <= said["score_margin"] and found["score"] >= value
