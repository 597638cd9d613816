"""A stored point does not outlive a change to a plug-in, or to a file that a filter reads."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from gpuqa.encoders import ENCODERS, Encoder, EncodeSettings
from gpuqa.experiment import load_run
from gpuqa.jobs.plugin_digests import plugin_digest
from gpuqa.metrics import METRICS, Column, PlaneMetric
from gpuqa.modify import MODIFICATIONS, Modification
from gpuqa.video.filter_inputs import filter_files


def weighted(weight):
    def measure(ref, dist, plane):
        return float(weight[0]) * (ref.double() - dist.double()).abs().mean((1, 2))

    return PlaneMetric(name="mine", description="", columns=(Column("mine", "", "lower"),), measure=measure)


def test_a_metric_with_other_weights_scores_the_kept_streams_again(keys, run, monkeypatch, tmp_path):
    keys |= {"metrics": ["mine"], "keep_streams": True}
    found = []
    for weight in (1, 1, 3):
        monkeypatch.setitem(METRICS._items, "mine", weighted(np.array([weight])))
        found.append(run(keys))
    assert [(each.measured, each.reused, each.rescored) for each, _ in found] == [
        (2, 0, 0),
        (0, 2, 0),
        (0, 0, 2),
    ]
    assert found[2][1].mine_y.tolist() == pytest.approx((3 * found[0][1].mine_y).tolist())
    assert re.search("again: 2 points .* of the metric mine$", load_run(tmp_path / "out").info.notes[-1])


def test_an_encoder_or_a_modification_that_changed_runs_again(keys, run, monkeypatch, tmp_path):
    mpeg4 = ENCODERS.get("mpeg4")

    def register(share, repeats):
        class Scaled(Encoder):
            name = "scaled"

            def version(self):
                return "1"

            def encode(self, clip, output, settings):
                mpeg4.encode(clip, output, EncodeSettings(settings.bitrate_kbps * share))

        class Same(Modification):
            name, description, default_levels = "same", "", (1,)

            def apply(self, batches, level, *, seed, frame_count):
                yield from [*batches][:repeats]

        monkeypatch.setitem(ENCODERS._items, "scaled", Scaled())
        monkeypatch.setitem(MODIFICATIONS._items, "same", Same())
        measured, notes = run(keys)[0].measured, load_run(tmp_path / "out").info.notes
        return measured, *re.findall(r"again: (\d).* version of (.*)", "\n".join(notes))

    keys |= {"codecs": {"x": {"encoder": "scaled"}}, "analyzers": {"same": {}}, "bitrates": [200]}
    assert [register(1, 50), register(1, 50), register(1, 60), register(2, 60)] == [
        (2,),
        (0,),
        (1, ("1", "the modification same")),
        (2, ("2", "the encoder scaled")),
    ]


PACKAGE = {
    "mine/__init__.py": """
import functools, pathlib
NAMES = {"a", "b", "c"}

@functools.cache
def load():
    return (pathlib.Path(__file__).parent / "data" / "table.json").read_text()

def measure(ref, dist, plane):
    from mine import later
    return later.scale(load(), NAMES)
""",
    "mine/later.py": "def scale(*_): return 1",
    "mine/data/table.json": "[1]",
    "mine/data/net.pt": "1",
    "mine/README.md": "Words.",
    "script.py": """
from gpuqa.jobs.plugin_digests import plugin_digest
from gpuqa.metrics import Column, PlaneMetric
import mine

GAIN = 2

def own(ref, dist, plane):
    return GAIN * float(open("gain.txt").read())

for measure in (mine.measure, own):
    columns = (Column("m", "", "lower"),)
    print(plugin_digest(PlaneMetric(name="m", description="", columns=columns, measure=measure)))
""",
    "gain.txt": "1",
}


def test_a_digest_follows_code_and_files_and_is_the_same_in_every_process(tmp_path):
    def digests(name="gain.txt", old="", new=""):
        for path, text in (PACKAGE | {name: PACKAGE[name].replace(old, new)}).items():
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_text(text)
        return np.array(subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path).split())

    first = digests()
    for change, expected in {
        ("script.py", "GAIN = 2", "OTHER = 5\nGAIN = 2"): [False, False],
        ("mine/README.md", "Words", "Other words"): [False, False],
        ("mine/later.py", "1", "22"): [True, False],
        ("mine/data/table.json", "1", "2"): [True, False],
        ("mine/data/net.pt", "1", "2"): [True, False],
        ("script.py", "GAIN = 2", "GAIN = 3"): [False, True],
        ("script.py", "GAIN *", "GAIN +"): [False, True],
        ("gain.txt", "1", "2"): [False, True],
    }.items():
        assert (digests(*change) != first).tolist() == expected, change


def test_a_digest_follows_a_network_s_weights_and_not_its_use():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(1, 1)).bfloat16()
    metric = weighted(network)
    before = plugin_digest(metric)
    network(torch.ones(1).bfloat16())
    assert metric.operations[0].definition._function and plugin_digest(metric) == before
    network[0].bias.data += 1
    assert plugin_digest(metric) != before


@pytest.mark.parametrize("place", ["file", "codec"])
def test_an_edited_lut_scores_the_points_again(keys, run, tmp_path, place):
    lut, scores = tmp_path / "a.cube", []
    keys["bitrates"] = [300]
    (keys if place == "file" else keys["codecs"]["x264"])["filter_dist"] = f"lut1d=file={lut}"
    for top, measured in ((1, 1), (1, 0), (0.5, 1), (1, 0)):
        lut.write_text(f"LUT_1D_SIZE 2\n0 0 0\n{top} {top} {top}\n")
        outcome, points = run(keys)
        scores.append(points.psnr_y[0])
        assert outcome.measured == measured
        said = [note for note in load_run(tmp_path / "out").info.notes if "measured again" in note]
        assert len(said) == (top != 1) and all(re.search("1 point .* a filter reads$", each) for each in said)
    assert scores[0] == scores[1] == scores[3] > scores[2] + 5


@pytest.mark.parametrize(
    ("chain", "names"),
    [
        ("scale=64:48,lut3d=a.cube:tetrahedral", ["a.cube"]),
        ("curves=preset=darker:psfile=a.cube,lut1d=file='my luts/b,1.cube'", ["a.cube", "my luts/b,1.cube"]),
        (r"lut3d=file='c\:d.cube':interp=nearest", ["c:d.cube"]),
        (r"lut3d=c\\:d.cube", ["c:d.cube"]),
        ("hflip,hue=s=1.2", []),
    ],
)
def test_the_files_of_a_chain(chain, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my luts").mkdir()
    for name in ("a.cube", "my luts/b,1.cube", "c:d.cube"):
        Path(name).touch()
    assert filter_files({"filter_ref": chain}) == [tmp_path / each for each in names]
