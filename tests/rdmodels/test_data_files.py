from dataclasses import replace

import numpy as np
import pytest

from gpuqa.core.errors import GpuqaError
from gpuqa.rdmodels import MacroblockTable
from gpuqa.rdmodels.user_table import read_user_table, write_user_table


@pytest.fixture
def table(make_table):
    return make_table(frames=2, frame_type=np.repeat(["I", "P"], 12))


@pytest.fixture
def lines(table, tmp_path):
    write_user_table(table, tmp_path / "ours.csv")
    return (tmp_path / "ours.csv").read_text().splitlines()


def read(tmp_path, lines, encoding="utf-8"):
    (tmp_path / "theirs.csv").write_text("\n".join(lines), encoding=encoding)
    return read_user_table(tmp_path / "theirs.csv")


def test_the_saved_file_gives_back_every_value(table, tmp_path):
    table.save(tmp_path / "data.npz")
    np.testing.assert_equal(vars(MacroblockTable.load(tmp_path / "data.npz")), vars(table))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "version 2, and this gpuqa reads 1; upgrade"),
        ({"format_version": None}, "no array 'format_version'"),
        ({"rho": None}, "no array 'rho'"),
        ({"rho": np.full((24, 31), 1.5)}, "rho has values out of range"),
        ({"bits": np.full((24, 31), np.nan)}, "bits has values out of range"),
        ({"bits": np.zeros((24, 30))}, r"shape \(24, 30\)"),
        ({"column": np.zeros(24)}, "repeat or are out of order"),
        ({"frame_type": np.tile(["I", "P"], 12)}, "frame 0 has two frame types"),
        ({"variance": np.full(24, print, object)}, "not a complete macroblock file"),
    ],
)
def test_a_wrong_saved_file_is_refused(table, tmp_path, changes, message):
    arrays = vars(table) | {"format_version": 1} | changes
    np.savez(tmp_path / "data.npz", **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(GpuqaError, match=f"data.npz: .*{message}"):
        MacroblockTable.load(tmp_path / "data.npz")


@pytest.mark.parametrize("kept", [0, 3000, -30])
def test_a_truncated_saved_file_is_refused(table, tmp_path, kept):
    table.save(path := tmp_path / "data.npz")
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(GpuqaError, match="not a complete macroblock file"):
        MacroblockTable.load(path)


def test_a_csv_table_gives_back_every_value(table, lines, tmp_path):
    again, notes = read(tmp_path, lines)
    np.testing.assert_equal((vars(again), notes), (vars(table), []))


def test_a_spreadsheets_copy_in_any_order_is_the_same_table(table, lines, tmp_path):
    rows = [line.replace(",", ";").replace(".", ",").lower() for line in reversed(lines[1:])]
    header = "Frame;Type;MB_Y;MB_X;Variance;Quantizer;Bits;MSE;Rho"
    np.testing.assert_equal(vars(read(tmp_path, ["My encoder", header, *rows], "utf-16")[0]), vars(table))


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        (1, "X", "line 41, column 'frame_type': 'X' is not allowed"),
        (1, "P", "line 41, column 'frame_type': 'P' differs between the quantisers"),
        (2, "0.5", "line 41, column 'row': '0.5' is not allowed"),
        (4, "7", "line 41, column 'variance': '7' differs between the quantisers"),
        (5, "32", "line 41, column 'quantiser': '32' is not allowed"),
        (5, "8", "line 41, column 'quantiser': '8' appears twice"),
        (6, "-1", "line 41, column 'bits'"),
        (7, "", "line 41, column 'distortion'"),
        (8, "93", "line 41, column 'rho': '93' is not allowed; give a number from 0 to 1"),
    ],
)
def test_a_wrong_cell_is_named(lines, tmp_path, column, cell, message):
    cells = lines[40].split(",")
    cells[column] = cell
    with pytest.raises(GpuqaError, match=message):
        read(tmp_path, [*lines[:40], ",".join(cells), *lines[41:]])


def test_what_is_missing_is_named(lines, tmp_path):
    with pytest.raises(GpuqaError, match="frame 0, row 0, column 1 has no quantiser 9"):
        read(tmp_path, lines[:40] + lines[41:])
    with pytest.raises(GpuqaError, match="no column 'rho'"):
        read(tmp_path, [line.rpartition(",")[0] for line in lines])
    assert "from 11 to 12 macroblocks" in read(tmp_path, lines[:-31])[1][0]


@pytest.mark.parametrize(
    ("name", "message"), [("rho", "coefficients that are 0"), ("bits", "1 is the finest")]
)
def test_a_table_that_runs_against_the_quantiser_is_refused(table, tmp_path, name, message):
    write_user_table(replace(table, **{name: getattr(table, name)[:, ::-1]}), tmp_path / "flipped.csv")
    with pytest.raises(GpuqaError, match=message):
        read_user_table(tmp_path / "flipped.csv")
