"""Black frames that one codec happens to code exactly must not decide a comparison."""

from dataclasses import replace

import numpy as np
import pytest

from gpuqa.experiment import LocalPool, load_run, run_experiment
from gpuqa.experiment.results import analyse_run, analyse_stored, write_tables
from gpuqa.report.run import build_run_page, summary_tables


def with_black_frames(points):
    """On `intro`, they lift the means of `ref` at one target, and on the original alone."""
    lifted = points.eval("codec == 'ref' and sequence == 'intro' and target_kbps == 800 and level == 0")
    points["psnr_y_global"] = points["psnr_y"] - 1
    points["psnr_y_capped_frames"] = 10 * lifted
    points["psnr_y"] += 12 * lifted


def test_all_the_curves_of_the_sequence_switch_and_every_table_says_so(simulate):
    codecs = [simulate.codec("ref"), simulate.codec("new", 1.1)]
    run = simulate(
        codecs, sequences=["intro", "plain"], analyzers={"decimation": [2]}, edit=with_black_frames
    )

    results = analyse_stored(run)

    rates = results.bd_rates.query("metric == 'psnr_y'")
    assert rates.bd_rate_percent.tolist() == pytest.approx([10] * 3)
    assert rates.statistic.tolist() == ["global", "mean", "mixed"]
    assert set(results.bd_rates.query("metric == 'psnr_u'").statistic) == {"mean"}
    assert results.levels.query("level == 2").s.to_numpy() == pytest.approx(1.2)
    assert results.points.psnr_y.equals(run.points.psnr_y)
    assert all("curves of psnr_y use global" in table.caption for table in summary_tables(results))
    assert any(
        "psnr_y on intro, so all the curves" in each.text for each in build_run_page([results]).findings
    )


def test_a_real_run_pools_the_errors_of_a_clip_with_black_frames(cli, ffmpeg, tmp_path):
    source = "testsrc2=s=96x64:r=30,noise=alls=12:allf=t"
    ffmpeg("-f", "lavfi", "-i", source, "-frames:v", 12, tmp_path / "plain.y4m")
    ffmpeg("-i", tmp_path / "plain.y4m", "-vf", "tpad=start=4:color=black", tmp_path / "intro.y4m")
    experiment = {
        "metrics": ["psnr", "ssim"],
        "ssim_db": True,
        "global_psnr": True,
        "sequences": [{"path": tmp_path / f"{name}.y4m"} for name in ("intro", "plain")],
        "codecs": {
            "mpeg4": {"encoder": "mpeg4", "qualities": [2, 5, 12]},
            "mpeg2": {"encoder": "mpeg2video", "qualities": [2, 5, 12]},
        },
    }
    with LocalPool(1, device="cpu", scratch=tmp_path / "scratch") as pool:
        run_experiment(experiment, tmp_path / "run", executor=pool)

    results = analyse_run(tmp_path / "run")

    assert results.by_global["psnr_y"] == results.by_global["ssim_db_y"] == ["intro"]
    rates = results.bd_rates.query("scope == 'sequence'").set_index(["metric", "sequence"]).bd_rate_percent
    assert rates["psnr_y", "intro"] == pytest.approx(rates["psnr_global_y", "intro"], abs=0.01)
    intro = results.curve_points.query("sequence == 'intro'")
    assert intro.psnr_y.to_numpy() == pytest.approx(10 * np.log10(255**2 / intro.mse_y.to_numpy()))
    assert intro.ssim_db_y.to_numpy() == pytest.approx(-10 * np.log10(1 - intro.ssim_y.to_numpy()), abs=1e-3)
    write_tables(results, tmp_path / "run")
    outcome = cli("bdrate", tmp_path / "run/points.csv", "--reference", "mpeg4", "-m", "psnr_y")
    assert f"{rates['psnr_y', 'intro']:+.2f}%" in outcome.out

    stored = load_run(tmp_path / "run")
    as_stored_earlier = stored.points.assign(psnr_y_global=np.nan, psnr_y_capped_frames=0)
    earlier = analyse_stored(replace(stored, points=as_stored_earlier))
    assert earlier.curve_points.psnr_y.equals(stored.points.psnr_y)
    assert "lift the mean of psnr_y on intro, so the figures there are wrong" in " ".join(earlier.warnings)
