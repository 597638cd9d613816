import numpy as np
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.experiment.results import analyse_stored, label_runs, side_by_side
from gpuqa.experiment.run_info import CodecInfo, UseCaseInfo

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def old(simulate):
    analyzers = {"decimation": [1, 2], "noise_frames": [1]}
    return analyse_stored(
        simulate([simulate.codec("x")], sequences="ab", analyzers=analyzers, directory="2006/out")
    )


def new(simulate, **arguments):
    codecs = [simulate.codec("x", 0.7, seconds=2, preset="fast"), simulate.codec("x", 0.6, preset="slow")]
    return analyse_stored(simulate(codecs, directory="2026/out", **arguments))


def test_sequences_match_by_content_and_codecs_keep_their_run(simulate, old):
    sequences = {"renamed": {"sha256": "a"}, "b": {"sha256": "edited"}}
    later = new(simulate, sequences=sequences, analyzers={"decimation": [2, 4], "noise_frames": [1]})

    together = side_by_side([old, later])

    rows = together.comparison.query("metric == 'psnr_y'")
    assert rows["codec"].tolist() == ["2006/out: x", "2026/out: x (fast)", "2026/out: x (slow)"]
    assert rows["relative_bitrate"].tolist() == pytest.approx([1, 0.7, 0.6])
    assert rows["relative_time"].tolist() == pytest.approx([1, 2, 1])
    assert set(together.points["sequence"]) == {"a"}
    assert set(together.points.query("analyzer == 'decimation'")["level"]) == {2}
    assert together.frame_types.query("offset == '0'")["i_share"].tolist() == [1, 1, 1]
    assert [note.split(": ")[1] for note in together.info.notes] == [
        "b and decimation (1).",
        "b and decimation (4).",
    ]
    row = together.points.index[-1]
    assert np.median(together.run.per_frame(row)["psnr_y"]) == pytest.approx(
        together.points.at[row, "psnr_y"], rel=0.01
    )
    worst = together.points.loc[[frame.row for frame in together.run.worst_frames()]]
    assert worst["bitrate_kbps"].tolist() == pytest.approx([400, 280, 240])


def test_times_of_different_machines_are_not_mixed(simulate, old):
    def moved(points):
        points["machine"] = "there"

    together = side_by_side([old, new(simulate, edit=moved)], reference="2026/out: x (slow)")

    times = together.comparison.query("metric == 'psnr_y'")["relative_time"]
    assert times.tolist() == pytest.approx([np.nan, 2, 1], nan_ok=True)
    assert any("different machines" in warning for warning in together.warnings)


def test_a_metric_with_other_options_is_left_out(simulate, old):
    together = side_by_side([old, new(simulate, metric_settings={"vqm": {"model": "other"}})])

    assert together.metrics == ["psnr_y"]
    assert "vqm" in together.info.notes[0]


def test_the_first_runs_bitrate_ranges_apply(simulate, old):
    def spoil_the_top(points):
        points.loc[points.eval("preset == 'slow' and target_kbps == 800"), "bitrate_kbps"] = 9000

    use_cases = {"calls": UseCaseInfo(bitrate_range=(0, 240))}
    ranged = new(simulate, sequences={"a": {"use_case": "calls"}}, use_cases=use_cases, edit=spoil_the_top)

    together = side_by_side([ranged, old])

    ratios = together.comparison.query("metric == 'psnr_y'")["relative_bitrate"]
    assert ratios.tolist() == pytest.approx([1, 0.6 / 0.7, 1 / 0.7])
    assert "bitrate ranges" in together.info.notes[-1]


@pytest.mark.parametrize(("has_presets", "names"), [(True, ["x (fast)", "x (slow)"]), (False, ["x"])])
def test_only_a_codec_without_presets_is_folded_into_one(simulate, old, has_presets, names):
    alike = [CodecInfo("x", preset, elsewhere=True, has_presets=has_presets) for preset in ("fast", "slow")]

    together = side_by_side([old, new(simulate, codec_info=alike)])

    assert together.codecs[1:] == [f"2026/out: {name}" for name in names]
    assert len(together.points) == 4 * len(together.codecs)


def test_noise_of_another_seed_is_left_out(simulate, old):
    together = side_by_side([old, new(simulate, analyzers={"noise_frames": [1]}, seed=5)])

    assert set(together.points["analyzer"]) == {"original"}
    assert "noise_frames" in together.info.notes[0]


@pytest.mark.parametrize(
    "differences", [{"sequences": "c"}, {"sequences": {"a": {"frames": 30}}}, {"metrics": {}}]
)
def test_runs_that_share_nothing_are_not_merged(simulate, old, differences):
    assert side_by_side([old, new(simulate, **differences)]) is None


def test_a_run_given_twice_is_refused(old):
    with pytest.raises(GpuqaError, match="given twice"):
        label_runs([old, old])
