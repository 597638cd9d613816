from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from PIL import Image

from gpuqa.core.errors import GpuqaError
from gpuqa.report.blocks import Chart, Choice, Code, Facts, Finding, Folded, Page, Section, Table, Text
from gpuqa.report.charts import Axis, bar_chart, per_frame_chart, rd_chart
from gpuqa.report.export import save_charts
from gpuqa.report.file_names import short_names
from gpuqa.report.html import write_page
from gpuqa.report.theme import Palette
from gpuqa.report.thinning import thin


def curves(names):
    rows = [
        (name, rate, 10 * place + np.log(rate)) for place, name in enumerate(names) for rate in (100, 2000)
    ]
    return pd.DataFrame(rows, columns=["codec", "bitrate_kbps", "quality"])


@pytest.fixture
def hostile_page(hostile_name):
    name, names = hostile_name, [hostile_name, "constructor", "line\nbreak \udcff"]
    palette, axis = Palette(names, name), Axis("quality", name, "dB", "lower")
    charts = {
        name: [
            Chart(name, rd_chart(curves(names).astype({"codec": object}), axis, palette, title=name), name)
        ],
        "bars": [Chart("../bars", bar_chart(curves(names)[::2], axis, palette))],
        "frames": [
            Chart("../bars", per_frame_chart({name: (np.arange(3), np.array([1, np.nan, 2]))}, axis, palette))
        ],
    }
    blocks = [
        Text(name),
        Code(name),
        Facts({name: name}),
        Table([name], [[name], [palette.cell(name)]], caption=name),
    ]
    sections = [Section(name, [Choice(name, charts), Folded(name, blocks)])]
    return Page(name, name, [Finding(name), Finding(name, caution=True)], sections)


def test_a_hostile_name_stays_text_everywhere(open_report, hostile_page, hostile_name, tmp_path):
    write_page(hostile_page, tmp_path / "page.html")
    page = open_report(tmp_path / "page.html")
    assert page.title() == hostile_name
    for selector in (
        "h1",
        "li",
        "nav a",
        "option",
        "pre",
        "dt",
        "dd",
        "th",
        "td",
        "figcaption",
        ".role-title text",
    ):
        assert page.locator(selector).first.text_content() == hostile_name
    page.locator(".mark-symbol.role-mark path").first.hover(force=True)
    tooltip = page.wait_for_selector("#vg-tooltip-element.visible")
    cells = [cell.text_content() for cell in tooltip.query_selector_all("td")]
    assert cells == [
        hostile_name,
        hostile_name,
        "Bitrate (kbit/s)",
        "100.0",
        f"{hostile_name} (dB)",
        "4.6052",
    ]
    assert page.locator("b").count() == 0


def test_hidden_charts_are_drawn_when_chosen(open_page, hostile_page, tmp_path):
    write_page(hostile_page, tmp_path / "page.html")
    page = open_page(tmp_path / "page.html")
    page.wait_for_selector("figure[data-state=drawn]")
    assert page.locator("svg.marks").count() == 1
    page.select_option("select", "bars")
    page.wait_for_selector(".mark-rect.role-mark path")
    assert page.locator("svg.marks:visible").count() == 1


def test_twelve_series_differ_in_colour_and_in_more_than_colour(open_report, tmp_path):
    names = [f"codec {index}" for index in range(12)]
    palette, axis = Palette(names), Axis("quality", "psnr_y")
    charts = [Chart("rd", rd_chart(curves(shown), axis, palette)) for shown in (names, names[:6:-1])]
    write_page(Page("", "", [], [Section("", charts)]), tmp_path / "page.html")
    page = open_report(tmp_path / "page.html")
    styles = """marks => marks.map(mark => mark.__data__).map(item =>
        [item.datum.codec, item.stroke ?? item.fill, String(item.strokeDash ?? item.shape)])"""
    lines, points = (
        {tuple(style) for style in page.locator(f".mark-{kind}.role-mark path").evaluate_all(styles)}
        for kind in ("line", "symbol")
    )
    assert len(lines) == len(points) == len({colour for _, colour, _ in lines | points}) == 12
    assert len({(line[2], point[2]) for line, point in zip(sorted(lines), sorted(points), strict=True)}) == 12
    assert page.locator(".role-legend-label text").all_text_contents() == names + names[7:]


def test_charts_are_saved_inside_their_folder(hostile_page, hostile_name, tmp_path):
    svg, png, pdf = (save_charts(hostile_page, tmp_path / "charts", kind) for kind in ("svg", "png", "PDF"))
    assert sorted([*svg, *png, *pdf]) == sorted((tmp_path / "charts").iterdir())
    assert [path.name for path in svg[1:]] == ["bars.svg", "bars-2.svg"]
    assert f"{hostile_name} (dB), lower is better" in list(ElementTree.parse(svg[0]).getroot().itertext())
    assert (0, 0x72, 0xB2) in {colour for _, colour in Image.open(png[1]).convert("RGB").getcolors(1 << 24)}
    assert pdf[0].read_bytes().startswith(b"%PDF")
    with pytest.raises(GpuqaError, match="is a file; give a folder"):
        save_charts(hostile_page, svg[0])


@given(st.integers(1, 3000), st.integers(4, 200), st.integers(0, 99))
def test_thinning_keeps_both_ends_and_both_extremes(count, most, seed):
    values = np.random.default_rng(seed).normal(size=count)
    values[1::7] = np.nan
    kept = thin(values, most)
    assert len(kept) <= most
    assert (np.diff(kept) > 0).all()
    assert {0, count - 1, np.nanargmin(values), np.nanargmax(values)} <= set(kept) <= set(range(count))


def test_short_names_keep_just_enough_of_a_path():
    paths = ["out/x264/a.mp4", "out/x265/a.mp4", "/tmp/b.mp4", "/tmp/b.mp4", "a.mp4"]
    assert short_names(paths) == ["x264/a.mp4", "x265/a.mp4", "b.mp4", "b.mp4 (2)", "a.mp4"]
