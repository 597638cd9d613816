import dataclasses

import pandas as pd
import pytest

from gpuqa.rdmodels import MODELS, compare_models
from gpuqa.report.html import write_page
from gpuqa.report.rdmodels.page import build_rdmodels_page

QUICK = ["--updaters", "average", "--backend", "torch", "--device", "cpu"]


@pytest.fixture(scope="module")
def source(ffmpeg, clips, tmp_path_factory):
    path = tmp_path_factory.mktemp("clip") / "football.y4m"
    ffmpeg("-i", clips / "football_cif.mp4", "-frames:v", 2, "-vf", "crop=64:48", path)
    return path


def test_the_command_prints_the_ranking_and_its_report_draws(cli, source, tmp_path, open_report):
    outcome = cli(
        "rdmodels", source, "--out", tmp_path, "--models", "rho,hybrid", "--bitrates", "100,200", *QUICK
    )
    assert outcome.status == 0
    best = pd.read_csv(tmp_path / "ranking.csv").query("frame_type == 'P'").iloc[0]
    assert f"{best['lagrange']:.1%}" in outcome.out

    page = open_report(tmp_path / "report.html")
    assert f"On P-frames, {best['name']} " in page.inner_text("body")
    names = page.locator("figure.chart").evaluate_all("figures => figures.map(figure => figure.dataset.name)")
    assert names[0].startswith("lambda loop psnr_y") and outcome.out.startswith("Closed loop with one lambda")
    for chart in ("Error in bits", "Best for bits", "cbr error", "lagrange P", "rho I", "closed loop psnr_y"):
        assert any(name.startswith(chart) for name in names), chart
    # The surface's cells are rebuilt in the browser from one array; each must land where its row says.
    cells = page.locator(
        "figure.chart[data-name^='Error in bits: P'] .mark-rect.role-mark path"
    ).evaluate_all("marks => marks.map(({__data__: {datum: d}}) => [d.name, d.q_train, d.q_test, d.error])")
    saved = pd.read_csv(tmp_path / "constant_q.csv").query("frame_type == 'P'")
    expected = saved.set_index(["name", "q_train", "q_test"])["bits_error"].to_dict()
    assert {tuple(cell[:3]): cell[3] for cell in cells} == pytest.approx(expected, rel=0.006)


@pytest.mark.slow
def test_a_hostile_name_stays_text_and_a_black_frame_still_draws(ffmpeg, tmp_path, open_report, hostile_name):
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "color=black:16x16",
        "-frames:v",
        1,
        "-pix_fmt",
        "yuv420p",
        tmp_path / "black.y4m",
    )
    model = dataclasses.replace(MODELS.get("rho"), name=f"={hostile_name}", description=hostile_name)
    results = compare_models(
        tmp_path / "black.y4m", tmp_path, models=[model], updaters="average", backend="torch"
    )
    write_page(build_rdmodels_page(results), tmp_path / "report.html")
    text = open_report(tmp_path / "report.html").inner_text("body")
    assert hostile_name in text
    assert "says nothing about real video" in text
    assert pd.read_csv(tmp_path / "ranking.csv")["model"].tolist() == [f"'={hostile_name}"]
