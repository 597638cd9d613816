"""Saving a page's charts as SVG, PNG or PDF files, with no browser."""

import re
from pathlib import Path

from gpuqa.core import INTERNAL, PICTURE, GpuqaError, StrPath, check_outputs, unknown_name
from gpuqa.report.blocks import Chart, Page
from gpuqa.report.picture_files import write_picture

CHART_FORMATS = ("svg", "png", "pdf")
_LONGEST_STEM = 100


def check_chart_output(directory: StrPath | None, chart_format: str) -> None:
    """Refuse, before any work, a format or a folder that `save_charts` could not use."""
    if chart_format.lower() not in CHART_FORMATS:
        raise unknown_name("chart format", chart_format, CHART_FORMATS)
    if directory is not None:
        if Path(directory).exists() and not Path(directory).is_dir():
            raise GpuqaError(f"{directory}: is a file; give a folder for the charts")
        check_outputs([(Path(directory) / f"chart.{chart_format}", INTERNAL)])


def publish(
    page: Page, path: StrPath | None, charts: StrPath | None = None, chart_format: str = "svg"
) -> None:
    """Write the page, its charts, or both."""
    from gpuqa.report.html import write_page

    if path is not None:
        write_page(page, path)
    if charts is not None:
        save_charts(page, charts, chart_format)


def save_charts(page: Page, directory: StrPath, chart_format: str = "svg") -> list[Path]:
    """Write each chart to `directory`, named after it, and return the files."""
    check_chart_output(directory, chart_format)
    chart_format = chart_format.lower()
    paths: dict[Path, Chart] = {}
    for chart in page.charts():
        stem = (
            re.sub(r"\W+", "-", chart.name.lower())
            .strip("-")
            .encode()[:_LONGEST_STEM]
            .decode(errors="ignore")
        )
        path, copy = Path(directory) / f"{stem or 'chart'}.{chart_format}", 1
        while path in paths:
            copy += 1
            path = path.with_name(f"{stem}-{copy}.{chart_format}")
        paths[path] = chart
    check_outputs((path, PICTURE) for path in paths)
    for path, chart in paths.items():
        write_picture(path, render_chart(chart, chart_format))
    return list(paths)


def render_chart(chart: Chart, chart_format: str) -> bytes:
    import vl_convert

    from gpuqa.report.specs import VEGA_LITE_VERSION, chart_spec

    svg = vl_convert.vegalite_to_svg(
        chart_spec(chart.chart), vl_version=VEGA_LITE_VERSION, allowed_base_urls=[]
    )
    if chart_format == "png":
        return vl_convert.svg_to_png(svg, scale=2)
    return vl_convert.svg_to_pdf(svg) if chart_format == "pdf" else svg.encode()
