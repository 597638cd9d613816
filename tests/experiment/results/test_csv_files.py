import csv
from dataclasses import replace

import pandas as pd
import pytest

from gpuqa.experiment.results import analyse_stored, csv_files, weaknesses, write_tables
from gpuqa.experiment.run_info import UseCaseInfo


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def results(simulate):
    def spoil(points):
        points.loc[points.eval("level == 1 and target_kbps == 400"), ["psnr_u", "vqm_y"]] = [0, 9]
        simulate.fail(points, "level == 2 and target_kbps == 100")

    codecs = [simulate.codec("ref"), simulate.codec('=1+1,"é"\n', 0.8, slope=-0.1)]
    return analyse_stored(simulate(codecs, analyzers={"decimation": [1, 2]}, edit=spoil))


def test_the_fixed_columns_come_first(results, tmp_path):
    write_tables(results, tmp_path)

    points, scores = ((tmp_path / name).read_text() for name in ("points.csv", "scores.csv"))
    assert points.startswith("codec,sequence,analyzer,level,target_kbps,bitrate_kbps,encode_seconds,psnr_y,")
    assert scores.startswith("codec,sequence,analyzer,metric,slope,bitrate_ratio,q,q_absolute,")


def test_numbers_survive_in_any_number_of_chunks(results, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_files, "_ROWS_AT_ONCE", 5)

    for path in write_tables(results, tmp_path):
        numbers = getattr(results, path.stem).select_dtypes(float).reset_index(drop=True)
        pd.testing.assert_frame_equal(
            pd.read_csv(path)[numbers.columns], numbers, check_dtype=False, rtol=1e-9
        )


def test_text_stays_text_and_gaps_have_reasons(results, tmp_path):
    write_tables(results, tmp_path)

    points, scores = read(tmp_path / "points.csv"), read(tmp_path / "scores.csv")
    assert {row["codec"] for row in points} == {"ref", '\'=1+1,"é"\n'}
    assert {row["dropped"] for row in points} == {"", "psnr_u (dominated); vqm_y (dominated)"}
    assert {(row["psnr_y"], row["error"]) for row in points if row["status"] == "failed"} == {
        ("", "it crashed")
    }
    assert (scores[1]["slope"], scores[1]["note"]) == ("-0.1", "some points have no result")


def test_stale_tables_go_and_other_files_stay(results, tmp_path):
    (tmp_path / "regression.csv").write_text("use_case,preset,option\n")
    (tmp_path / "speeds.csv").write_text("my,own,numbers\n")

    write_tables(results, tmp_path)

    assert not (tmp_path / "regression.csv").exists()
    assert (tmp_path / "speeds.csv").read_text() == "my,own,numbers\n"


def test_the_manual_names_every_file_and_column(simulate, tmp_path, pytestconfig):
    def add_metric(points):
        points["bi_psnr_y"] = points["psnr_y"]
        rival = points[points["codec"] == "base"].assign(codec="rival")
        return simulate.at_two_sizes(pd.concat([points, rival]))

    run = simulate.grid(
        {"me": ["dia", "hex", "umh"]},
        [[0], [1], [2]],
        lambda me: {"cost": 1 + me},
        analyzers={"noise_frames": [1]},
        use_cases={"": UseCaseInfo(least_speed={"": 1})},
        edit=add_metric,
    )
    manual = (pytestconfig.rootpath / "docs/reference/outputs.md").read_text()

    verdicts = pd.DataFrame([dict.fromkeys(weaknesses.COLUMNS, 1)])

    paths = write_tables(replace(analyse_stored(run), weaknesses=verdicts), tmp_path)

    assert tuple(path.stem for path in paths) == csv_files.TABLE_NAMES
    for path in paths:
        columns = [name for name in read(path)[0] if not name.startswith((*run.info.columns, "bi_psnr"))]
        assert path.name in manual
        assert [name for name in columns if f"`{name}`" not in manual] == []
