"""Tables in workbooks and in JSON."""

import json
import zipfile

import pytest

from gpuqa.analysis.tables import TableOptions, read_table
from gpuqa.core.errors import GpuqaError

ROWS = [["Results"], [], ["codec", "bitrate", "quality"], ["x", 1200, 29.125], [None, 90, "30,5"]]
OFFICE = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def cell(place, value):
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{value}</t></is></c>'
    return "" if value is None else f'<c r="{place}"><v>{value}</v></c>'


def write_workbook(path, last_row="", **sheets):
    """The least of an .xlsx file. A4 is merged with A5."""
    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{OFFICE}"><sheets>{listed}</sheets></workbook>')
        link = '<Relationship Id="{0}" Type="{1}/{2}" Target="{3}"/>'.format
        links = "".join(link(name, OFFICE, "worksheet", f"worksheets/{name}.xml") for name in sheets)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        book.writestr(
            "_rels/.rels",
            f"<Relationships>{link('b', OFFICE, 'officeDocument', 'xl/workbook.xml')}</Relationships>",
        )
        for name, rows in sheets.items():
            cells = "".join(
                "<row>" + "".join(cell(f"{'ABC'[x]}{line}", value) for x, value in enumerate(row)) + "</row>"
                for line, row in enumerate(rows, 1)
            )
            merged = '<mergeCells><mergeCell ref="A4:A5"/></mergeCells>'
            book.writestr(
                f"xl/worksheets/{name}.xml",
                f"<worksheet><sheetData>{cells}{last_row}</sheetData>{merged}</worksheet>",
            )
    return path


def test_a_workbook_with_a_cover_and_merged_cells(tmp_path):
    table = read_table(write_workbook(tmp_path / "a.xlsx", Cover=[["By us"]], Data=ROWS), {"codec"})
    assert (table.labels(0), table.lines) == (["x", "x"], [4, 5])
    assert [table.numbers(column).tolist() for column in (1, 2)] == [[1200, 90], [29.125, 30.5]]


def test_a_number_typed_as_text_is_not_settled_by_the_true_numbers(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", Data=[["codec", "bitrate"], ["x", 90.5], ["x", "1.200"]])
    with pytest.raises(GpuqaError, match=r"could be 1\.2 or 1200"):
        read_table(path, {"codec"}).numbers(1)
    assert read_table(path, {"codec"}, TableOptions(decimal=",")).numbers(1).tolist() == [90.5, 1200]


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", First=ROWS, Second=[["codec", "quality"], ["y", 1]])
    with pytest.raises(GpuqaError, match="'First', 'Second'; pick one with --sheet"):
        read_table(path, {"codec"})
    with pytest.raises(GpuqaError, match="unknown sheet 'Third'"):
        read_table(path, {"codec"}, TableOptions(sheet="Third"))
    assert read_table(path, {"codec"}, TableOptions(sheet="second")).rows == [["y", "1"]]


@pytest.mark.parametrize(
    "document", [[{"codec": "x", "quality": 29.125}], {"name": "x", "results": {"quality": [29.125]}}]
)
def test_json_by_rows_or_by_columns(tmp_path, document):
    (path := tmp_path / "a.json").write_text(json.dumps(document))
    table = read_table(path, {"codec"}, TableOptions(decimal=","))
    assert (table.labels(0), table.numbers(1).tolist()) == (["x"], [29.125])


@pytest.mark.parametrize(
    "text", ["3", "[]", "[[1]]", '{"a": [1], "b": []}', '{"a": [{}]}', '{"format_version": ""}']
)
def test_other_json_gets_one_line(tmp_path, text):
    (path := tmp_path / "a.json").write_text(text)
    with pytest.raises(GpuqaError, match=r"a\.json: .*; give"):
        read_table(path, {"codec"})


@pytest.mark.parametrize("place", ["A1048576", "XFD6"])
def test_a_stray_space_changes_nothing(tmp_path, place):
    path = write_workbook(tmp_path / "a.xlsx", f"<row>{cell(place, ' ')}</row>", Data=ROWS)
    assert read_table(path, {"codec"}).rows == [["x", "1200", "29.1250"], ["x", "90", "30,5"]]


@pytest.mark.parametrize(
    ("place", "value"), [("H1048576", " "), ("XFD1048576", " "), ("XFD900", 0), ("XFD6", "x")]
)
def test_a_stray_cell_that_is_in_the_way_is_named(tmp_path, place, value):
    path = write_workbook(tmp_path / "a.xlsx", f"<row>{cell(place, value)}</row>", Data=ROWS)
    with pytest.raises(GpuqaError, match=rf"a\.xlsx: .*cell {place}"):
        read_table(path, {"codec"})


def test_a_far_cell_that_is_only_formatted_is_not_in_the_way(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", '<row><c r="XFD1048576" s="0"/></row>', Data=ROWS)
    assert len(read_table(path, {"codec"}).rows) == 2
