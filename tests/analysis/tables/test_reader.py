import csv
import io

import numpy as np
import pytest
from hypothesis import given, strategies as st

from gpuqa.analysis.tables import TableOptions, read_table
from gpuqa.analysis.tables.names import column_key
from gpuqa.core.errors import GpuqaError
from gpuqa.core.outputs import write_csv

PLAIN = "codec,bitrate,quality\nvéry,100,29.5\nvéry,1200,39.25\nfast,90,30\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def call(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, {"codec", "bitrate", "quality"}, TableOptions(**options))

    return call


SAME_TABLE = {
    "plain": PLAIN,
    **{
        name: PLAIN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": PLAIN.replace("29.5", '"29,5"').replace("39.25", '"39,25"'),
    "thousands commas": PLAIN.replace("1200", '"1,200"'),
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u00a0200"),
    "units in cells": PLAIN.replace("29.5", "29.5 dB"),
    "exponents": PLAIN.replace("1200", "1.2E+03"),
    "separator line": "sep=;\n" + EUROPEAN,
    "title with commas": "Results, March, second try\n;;\n" + EUROPEAN,
    "details above": "Codec:,x264\nRows,3\n\n" + PLAIN,
    "two header rows": "What,Measured,\n" + PLAIN,
    "units row": PLAIN.replace("quality\n", "quality\n,kbit/s,(dB)\n"),
    "summary rows": PLAIN + "Max,1200,39.25\nAverage,463,32.9\n",
    "empty rows and columns": "".join(f",{line},\n,,,,\n  \n" for line in PLAIN.splitlines()),
    "header spelling": PLAIN.replace("codec,bitrate,quality", " Codec , BITRATE (kbps),Quality "),
    "label spelling": PLAIN.replace("véry,1200", " VE\u0301RY ,1200"),
    "joined files": PLAIN.replace("fast", "\ufeffcodec,bitrate,quality\nfast"),
    "markdown": "```\n" + PLAIN.replace(",", " | ").replace("quality\n", "quality\n---|--:|---\n") + "```\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_of_a_table_reads_the_same(read, form):
    table = read(SAME_TABLE[form])
    assert list(map(column_key, table.names)) == ["codec", "bitrate", "quality"]
    assert table.labels(0) == ["véry", "véry", "fast"]
    assert table.numbers(1).tolist() == [100, 1200, 90]
    assert table.numbers(2).tolist() == [29.5, 39.25, 30]


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("cp1252", "--encoding"),
        ("summary rows", "line 6 is left out"),
        ("label spelling", "is read as"),
    ],
)
def test_what_is_assumed_is_noted(read, form, note):
    table = read(SAME_TABLE[form])
    table.labels(0)
    assert any(note in text for text in table.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\x14\x00", "not a workbook that can be read"),
        (bytes(range(256)), "not a text file"),
        ("codec,bitrate,quality\n", "no rows"),
        ("codec bitrate quality\na 1 2\n", "only one column"),
        ("a,100,29\na,400,35\n", "has no column names"),
        (PLAIN.replace("29.5", "29,5"), "line 2 has 4 cells, but the header on line 1 has 3"),
        (PLAIN.replace("véry,100", '"véry,100'), "line 2 is not CSV"),
        (
            "codec;bitrate;quality\na;100;29\na;1.200;39\n",
            "line 3, column 'bitrate': '1.200' could be 1.2 or 1200",
        ),
        ("title\n\n" + PLAIN.replace("1200", "#DIV/0!"), "line 5, column 'bitrate': '#DIV/0!' is not a"),
        (PLAIN.replace("1200", "1e999"), "not a finite number"),
        (PLAIN.replace("1200", "1_200"), "not a finite number"),
        (PLAIN.replace("fast", ""), "line 4, column 'codec': is empty"),
        (PLAIN.replace("quality", "Codec"), "2 columns are named 'codec'"),
    ],
)
def test_an_unclear_file_gets_its_cause(read, content, message):
    with pytest.raises(GpuqaError, match=rf"table\.csv: .*{message}"):
        table = read(content)
        table.labels(table.require(["codec"]))
        table.numbers(1)


def test_options_settle_what_the_file_leaves_open(read):
    content = "codec;bitrate\nX;100\nX;1.200\n".replace("X", "кодек").encode("cp1251")
    assert read(content, encoding="cp1251").labels(0) == ["кодек", "кодек"]
    assert read(content, encoding="cp1251", decimal=",").numbers(1).tolist() == [100, 1200]
    assert read(content, encoding="cp1251", decimal=".").numbers(1).tolist() == [100, 1.2]
    with pytest.raises(GpuqaError, match="unknown encoding"):
        read(content, encoding="klingon")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("très rapide", "cp1252"),
        ("быстрый кодек", "cp1251"),
        ("快速编码器", "gb18030"),
        ("速いコーデック", "cp932"),
    ],
)
def test_a_code_page_is_detected_and_noted(read, name, encoding):
    table = read(PLAIN.replace("véry", name).encode(encoding))
    assert (table.cells(0)[0], len(table.notes)) == (name, 1)


def test_a_file_that_is_not_in_the_named_encoding_is_refused(read):
    with pytest.raises(GpuqaError, match=r"line 2 .*--encoding"):
        read(PLAIN.encode("cp1252"), encoding="utf-8")


def test_three_decimals_throughout_are_decimals_with_a_note(read):
    table = read("codec\tquality\na\t29.125\na\t35.000\n")
    assert table.numbers(1).tolist() == [29.125, 35]
    assert "--decimal" in table.notes[0]


def test_missing_values_are_nan_and_max_alone_is_a_name(read):
    table = read("codec,quality\na,n/a\nb,\nMax,\u22123\n")
    np.testing.assert_array_equal(table.numbers(1), [np.nan, np.nan, -3])


def test_names_guarded_against_spreadsheets_come_back(tmp_path):
    names = ["=1+1", "-fast", "@home", "it's", 'a "b", c']
    write_csv(tmp_path / "out.csv", ["codec", "quality"], [(name, 1) for name in names])
    assert read_table(tmp_path / "out.csv", {"codec"}).labels(0) == names


@given(
    hundredths=st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u202f", ","), ("'", ".")]),
)
def test_numbers_survive_any_locale(read, hundredths, delimiter, marks):
    values = [value / 100 for value in hundredths]
    cells = [f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(
        [("codec", "quality"), *(("a", cell) for cell in cells)]
    )
    assert read(text.getvalue()).numbers(1).tolist() == values


@given(st.text('ab1,.;"\t\n\r -\x00é', max_size=60))
def test_any_text_is_read_or_refused_cleanly(read, text):
    try:
        table = read("codec,quality\n" + text)
        assert len(table.numbers(len(table.names) - 1)) == len(table.lines)
    except GpuqaError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("rows", ['codec,bitrate\na,"1,200"\na,"2,400"', "codec;bitrate\na;1.200\na;2.400"])
def test_what_may_be_thousands_throughout_is_not_guessed(read, rows):
    with pytest.raises(GpuqaError, match="--decimal"):
        read(rows).numbers(1)
    assert read("codec;quality\na;29,125\na;35,000").numbers(1).tolist() == [29.125, 35]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "codec,quality\n" + "a,1\n" * 5_000_001, "5,000,000 rows"),
        (lambda: "codec,quality\na" + "," * 25_000_000, "25,000,000 cells"),
        (lambda: "codec" + ",x" * 100_000 + "\na,1", "100,000 columns"),
        (lambda: "codec" + ",x" * 99_999 + "\na,1" * 251, "25,000,000 cells"),
        (lambda: '[{"a":1}' + ",{}" * 1_500_000 + "]", "1,500,000 rows"),
    ],
)
def test_a_table_over_a_limit_is_refused(read, make, message):
    with pytest.raises(GpuqaError, match=message):
        read(make())
