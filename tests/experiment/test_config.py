import codecs
import tomllib

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from gpuqa.core.errors import GpuqaError
from gpuqa.experiment import Experiment, load_experiment
from gpuqa.experiment.planning.plan import make_plan

TEXT = """\
bitrates = [100, 300]  # caf\u00e9
[[sequences]]
path = "clip.y4m"
[codecs.x264]
encoder = "libx264"
"""


@pytest.fixture
def plan_of(clip):
    def call(*changes, text=TEXT):
        (path := clip.with_name("e.toml")).write_text(text, encoding="utf-8")
        return make_plan(load_experiment(path, changes=changes), {})

    return call


GRID = ["grid.codec=x264", "grid.options.preset=['fast', 'slow']"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (["bitrate=[1]"], "unknown key 'bitrate' (did you mean 'bitrates'?)"),
        (["codecs.x264.optoins={}"], "codecs.x264: unknown key 'optoins' (did you mean 'options'?)"),
        (["codecs.x264.reference=a"], "move it above the first [table]"),
        (["codecs.x264.encoder=lib264"], "codecs.x264: unknown encoder 'lib264' (did you mean 'libx264'?)"),
        (["codecs.x264.command=['x264']"], "exactly one of"),
        (["codecs.x264.suffix='.264'"], "no effect without `command`"),
        (["codecs.x264.passes=3"], "codecs.x264.passes: is 3"),
        (["codecs.x264.qualities=[1]", "codecs.x264.bitrates=[1]"], "keep one"),
        (["sequences.path=gone.y4m"], "gone.y4m: no such file"),
        (["sequences.path=e.toml"], "e.toml: FFmpeg cannot read it"),
        (["sequences.frames=13"], "has only 12 frames"),
        (["sequences.fps=0"], "frame rate '0'"),
        (["sequences.convert=rgb24"], "unknown format to convert to"),
        (["sequences.use_case=movie"], "did you mean 'movies'"),
        (["sequences=[{path='clip.y4m'}, {path='clip.y4m'}]"], "give this one a `name`"),
        (["sequences=[]"], "nothing to encode"),
        (["metrics=['pnsr']"], "did you mean 'psnr'"),
        (["metrics=['ms_ssim']"], "ms_ssim needs at least"),
        (["metric_options.ssim.downscal=2"], "did you mean 'downscale'"),
        (["metric_options.vmaf.model=neg"], "not among the metrics"),
        (["reference=x246"], "reference: unknown codec 'x246'"),
        (["bitrates=[100, 100]"], "bitrates: lists 100.0 twice"),
        (["bitrates=[100, nan]"], "bitrates[1]: is nan"),
        (["bitrates=[true]"], "is true; give a number"),
        (["bitrates=100"], "it should be a list"),
        (["gamma=2"], "gamma: is 2"),
        (["format_version=2", "novel=1"], "upgrade gpuqa"),
        (["analyzers.decimaton={}"], "did you mean 'decimation'"),
        (["analyzers.decimation.levels=[0]"], "too few usable levels"),
        (["analyzers.decimation.levels=[1.5]"], "levels[0]: is 1.5"),
        (["analyzers.decimation.frames=5"], "`frames` has no effect"),
        (["analyzers.noise_frames.levels=[99]"], "clip: noise_frames level 99"),
        (["analyzers.motion.subsets=[[1, 9]]"], "subset [1, 9]"),
        (["analyzers.overall.weight=0"], "weight of 0"),
        (["use_cases.live.least_speed.fast=9"], "no codec has presets"),
        (["codecs.x264.presets.a={}", "codecs.b={encoder='mpeg4', presets.c={}}"], "lacks the preset 'c'"),
        ([*GRID, "grid.codec=x265"], "grid: unknown codec"),
        ([*GRID, "grid.fraction=1"], "use at least 2"),
        ([*GRID, "grid.options.speed={a={preset='fast'}, b={}}"], "preset and speed both set 'preset'"),
        ([*GRID, "grid.options.x={a={bf=1}, b={bf='1'}}"], "'a' and 'b' of x are the same"),
        (["codecs.old.streams='clip.y4m'"], "put {bitrate} in the pattern"),
        (["codecs.old.streams='{bitrate}.mkv'"], "100.mkv: no such file"),
        (["gamma"], "is not KEY=VALUE"),
    ],
)
def test_a_fault_is_named_in_one_line(changes, said, plan_of):
    with pytest.raises(GpuqaError) as raised:
        plan_of(*changes)
    assert said in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("name = \u201cx\u201d", "line 1.*straight quotes"),
        ('name = "C:\\clips"', "single quotes"),
        ("name = x264", "in quotes"),
        ("bitrates = [1]", "once"),
    ],
)
def test_broken_toml_gets_a_hint(line, said, plan_of):
    with pytest.raises(GpuqaError, match=said):
        plan_of(text=f"{line}\n{TEXT}")


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["mark", "utf-16", "utf-16-be", "utf-16-bare", "cr"],
)
def test_a_file_reads_the_same_however_it_was_saved(saved, tmp_path):
    (tmp_path / "e.toml").write_bytes(saved)
    assert load_experiment(tmp_path / "e.toml").config == Experiment.from_dict(tomllib.loads(TEXT)).config


def test_what_is_not_a_toml_file_is_refused(clip, tmp_path):
    (tmp_path / "legacy.toml").write_bytes(TEXT.encode("cp1252"))
    for path, said in [
        (tmp_path / "legacy.toml", "line 1 is not UTF-8"),
        (tmp_path, "cannot be read"),
        (clip, ""),
    ]:
        with pytest.raises(GpuqaError, match=f"{path.name}: {said}"):
            load_experiment(path)


def test_clips_take_the_keys_of_the_first_sequence(tmp_path, monkeypatch):
    (tmp_path / "e.toml").write_text(TEXT.replace("path =", "fps = 30\nname = 'n'\npath ="), encoding="utf-8")
    monkeypatch.chdir(tmp_path.parent)
    experiment = load_experiment(tmp_path / "e.toml", ["a/x.mp4", "b/x.mp4", "y.mp4"], ["sequences.frames=9"])
    found = [(each.name, each.fps, each.frames) for each in experiment.config.sequences]
    assert found == [("a/x.mp4", "30", 9), ("b/x.mp4", "30", 9), ("y", "30", 9)]
    assert experiment.locate(experiment.config.sequences[2].path) == tmp_path.parent / "y.mp4"
    assert "--set=sequences.frames=9" in experiment.text


KEYS = st.sampled_from(
    [
        *(
            "bitrates",
            "metrics",
            "reference",
            "seed",
            "timing",
            "bitrate_range",
            "sequences",
            "codecs",
            "grid",
        ),
        *(f"sequences.{key}" for key in ("path", "fps", "start", "frames", "size", "use_case", "name")),
        *(f"codecs.x264.{key}" for key in ("options", "presets", "qualities", "decoder", "time_limit")),
        *(f"analyzers.motion.{key}" for key in ("levels", "sizes", "frames", "fps", "subsets")),
        *("grid.options.me", "use_cases.hdtv.least_speed", "metric_options.ssim.downscale"),
    ]
)
VALUES = st.sampled_from(
    ["0", "-1", "1.5", "inf", "true", "''", "'a'", "[]", "[0]", "['a']", "[[1]]", "{}", "{a=1}", "1979-05-27"]
)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(KEYS, VALUES)
def test_any_value_gives_a_plan_or_a_message(plan_of, key, value):
    try:
        assert len(plan_of(f"{key}={value}").points)
    except GpuqaError as error:
        assert "e.toml: " in str(error)
