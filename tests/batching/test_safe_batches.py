"""A batch loses no result, reuses no stale one, and passes no gate by mistake."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpuqa
from gpuqa import GpuqaError
from gpuqa.batching.folders import match_folders
from gpuqa.metrics import METRICS, Column, PlaneMetric

LINE = "--out", "out", "-m", "psnr", "--device", "cpu"


def batch(*pairs, **options):
    return gpuqa.batch(
        *pairs or ("ref", "dist"), **{"out": "out", "metrics": "psnr", "device": "cpu"} | options
    )


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*.*") if path.suffix != ".sqlite"}


def test_a_gate_fails_for_a_reference_with_no_encode(tasks, cli):
    for name in ("ref/poster.jpg", "ref/a.nfo", "ref/notes.txt", "dist/20/stray.mp4"):
        Path(name).touch()
    gated = "batch", "ref", "dist/20", *LINE, "--fail-below", "psnr_y=20"
    assert cli(*gated).status == 0
    Path("dist/20/b.mp4").unlink()
    outcome = cli(*gated)
    assert outcome.status == 1 and "failed: ref/b.y4m: has no distorted file to check" in outcome.err
    assert "ref/b.y4m: has no distorted" in Path("out/report.html").read_text()
    assert cli(*gated[:-2]).status == 0


def test_a_gate_fails_for_an_encode_that_only_one_subfolder_lacks(tasks, cli):
    gated = "batch", "ref", "dist", *LINE, "--fail-below", "psnr_y=10"
    assert cli(*gated).status == 0
    Path("dist/40/b.mp4").unlink()
    outcome = cli(*gated)
    assert outcome.status == 1 and "failed: dist/40 (for ref/b.y4m): has no distorted" in outcome.err
    outcome = cli(*gated[:-2])
    assert outcome.status == 0 and "dist/40: has no encode of ref/b.y4m" in outcome.err


@pytest.mark.parametrize(
    ("references", "encodes", "lacking"),
    [
        ("a b", "x/a x/b y/a", "y:b"),
        ("a b c", "x/a x/b y/b y/c", "x:c y:a"),
        ("a b", "x/20/a x/20/b x/30/a y/25/a y/25/b", "x/30:b"),
        ("a b", "x/s1/a x/s2/b y/s1/a", "y:b"),
        ("s1/a s1/b s2/a", "s1/x/a s1/x/b s1/y/a s2/x/a s2/y/a", "s1/y:s1/b"),
        ("a b", "x/a x/b y/", "y:a y:b"),
        ("s1/a s2/a s2/b", "s1/x264/a s1/x265/a s2/x264/a s2/x264/b", "s2/x265:s2/a s2/x265:s2/b"),
        ("a b", "a/crf20/a a/crf30/a b/crf20/b", "b/crf30:b"),
        ("a b", "a/720p/a a/1080p/a b/720p/b", ""),
        ("a b", "a/500/a a/900/a b/900/b", ""),
        ("a b", "s1/x264/a s1/x265/a s2/x264/b s2/av1/b", ""),
        ("a b", "s1/x264/a s1/x265/a s2/b", ""),
        ("a b c", "show1/s1/a show1/s2/b show2/s1/c", ""),
        ("a b c", "s1/a s1/b s2/c s3/", ""),
        ("s1/a s1/b s2/a", "s1/a s1/b s2/a", ""),
        ("a b", "x/a x/b y/s1/a y/s2/b", ""),
        ("a b", "a/500/a a/900/a b/900/b b/2000/b", ""),
        ("a b", "a b tmp/", ""),
        ("a b", "x/a x/b logs/a.log .cache/ out/", ""),
        ("a b p.jpg", "s1/a s1/p.jpg s2/b s2/p.jpg", ""),
    ],
)
def test_subfolders_that_share_a_reference_must_hold_the_same_ones(tmp_path, references, encodes, lacking):
    for side, names in (("r", references), ("e", encodes)):
        for name in names.split():
            path = tmp_path / side / name
            (path if name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
            if not name.endswith("/"):
                path.with_suffix(path.suffix or ".mp4").touch()
    assert match_folders(tmp_path / "r", tmp_path / "e", tmp_path / "e/out").unencoded == [
        "{0}/e/{1} (for {0}/r/{2}.mp4)".format(tmp_path, *each.split(":")) for each in lacking.split()
    ]


def test_a_mistake_or_a_folder_that_is_away_loses_nothing(tasks, cli):
    Path("pairs.csv").write_text("reference,distorted\nref/a.y4m,dist/20/a.mp4\nref/a.y4m,dist/40/a.mp4\n")
    line = "batch", "pairs.csv", *LINE
    assert cli(*line).status == 0
    before = contents()
    assert cli(*line, "--backend", "numab").status == 2
    Path("dist").rename("away")
    for outcome in (cli(*line), cli("batch", "ref", "dist", *LINE)):
        assert outcome.status == 2 and "dist" in outcome.err
    assert contents() == before
    Path("away").rename("dist")
    Path("dist/40").rename("away")
    assert "0 scored, 1 reused, 1 failed" in cli(*line).out
    Path("away").rename("dist/40")
    assert "0 scored, 0 reused, 2 failed" in cli(*line, "--start", 99).out
    assert "0 scored, 2 reused" in cli(*line).out and contents() == before


def test_options_at_their_defaults_change_no_key(tasks):
    batch(metrics="ssim")
    default = {"ssim": {"downscale": METRICS.get("ssim").options["downscale"].default}}
    assert batch(metrics="ssim", metric_options=default, every=1, keep_fields=False).reused == 4
    assert batch(metrics="ssim", metric_options={"ssim": {"downscale": 2}}).reused == 0


def test_an_edited_lut_or_plug_in_scores_the_pairs_again(tasks, monkeypatch):
    def scored(top, gain):
        text = f"LUT_1D_SIZE 2\n0 0 0\n{top} {top} {top}\n"
        if not (lut.exists() and lut.read_text() == text):
            lut.write_text(text)

        def measure(ref, dist, plane):
            return gain * (ref.double() - dist.double()).abs().mean((1, 2))

        metric = PlaneMetric(
            name="mine", description="", columns=(Column("mine", "", "lower"),), measure=measure
        )
        monkeypatch.setitem(METRICS._items, "mine", metric)
        found = batch([("ref/a.y4m", "dist/20/a.mp4")], metrics="mine", filter_dist="lut1d=file=a.cube")
        return found.reused, found.results[0].score("mine_y")

    lut = Path("a.cube")
    reused, scores = zip(scored(1, 1), scored(1, 1), scored(1, 2), scored(0.5, 2), strict=True)
    assert reused == (0, 1, 0, 0) and scores[2] == pytest.approx(2 * scores[0]) and scores[3] > 2 * scores[2]


def test_a_refused_pair_fails_and_the_rest_go_on(tasks, encode):
    late = "-vf trim=start_frame=1,tpad=stop=1:stop_mode=clone,setpts=N/25/TB"
    shutil.copy(encode("ref/a.y4m", "late.mp4", late), "dist/20/a.mp4")
    found = batch([("ref/a.y4m", name) for name in ("dist/20/a.mp4", "dist/40/a.mp4", "dist/40/*.mp4")])
    slip, good, pattern = found.results
    assert "--offset 1" in slip.error and good.frames == 8 and "a row of its own" in pattern.error


def test_global_stands_in_for_a_mean_that_black_frames_lift(tasks, cli, encode):
    shutil.copy(encode("ref/a.y4m", "a.y4m", "-vf drawbox=c=black:t=fill:enable='lt(n,3)'"), "ref/intro.y4m")
    shutil.copy(encode("ref/intro.y4m", "a.mp4", "-crf 45"), "dist/20/intro.mp4")
    outcome = cli("batch", "ref", "dist/20", *LINE, "--fail-below", "psnr_y=33")
    (frames,) = Path("out/frames").glob("intro-*")
    errors = [float(row["mse_y"]) for row in csv.DictReader(frames.read_text().splitlines())]
    right = 10 * np.log10(255**2 / np.mean(errors))
    row = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))[-1]
    assert float(row["psnr_y"]) == pytest.approx(right) and "global" in row["notes"]
    assert outcome.status == 1 and "intro.mp4: global psnr_y is" in outcome.err
    assert outcome.out.splitlines()[1].split()[:3] == ["dist/20/intro.mp4", f"{right:.3f}", "(global)"]
    assert f"intro.mp4, at {right:.3f} dB (global)" in Path("out/report.html").read_text()
    assert cli("batch", "ref", "dist/20", *LINE, "--fail-below", "psnr_y.mean=33").status == 0


def test_missing_files_cost_no_task_and_no_listing_of_their_folder(tasks, monkeypatch):
    listings = []
    for name in ("listdir", "scandir"):
        monkeypatch.setattr(os, name, lambda *a, real=getattr(os, name): listings.append(a) or real(*a))  # noqa: B008
    found = batch([("ref/a.y4m", f"dist/{number}.mp4") for number in range(3000)])
    assert len(found.failures) == 3000 and not tasks and len(listings) < 100
    assert found.failures[7].error == "dist/7.mp4: no such file; check the path"


def test_a_column_that_asks_for_an_option_is_not_passed_over(tasks):
    def with_columns(names, cells, **options):
        Path("pairs.csv").write_text(f"reference,distorted,{names}\nref/a.y4m,dist/20/a.mp4,{cells}\n")
        return batch("pairs.csv", **options)

    with pytest.raises(GpuqaError, match="--start for each of its values"):
        with_columns("Start", "2")
    assert with_columns("start", "2", start=2).results[0].frames == 6
    assert not with_columns("offset,start,crop,fps,frames", "0,0.0,,25,8").failures
