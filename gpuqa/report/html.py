"""Writing a page as one HTML file that needs no network."""

import base64
import contextlib
import functools
from importlib.metadata import version
from typing import Any

import platformdirs

from gpuqa.core import INTERNAL, REPORT, GpuqaError, StrPath, __version__, write_text
from gpuqa.report.blocks import Page
from gpuqa.report.templating import templates


def load_templates() -> None:
    """Compiling them takes a while, which a command can spend as its workers start."""
    for name in ("page.html", "blocks.html"):
        templates().get_template(name)


def write_page(page: Page, path: StrPath) -> None:
    template = templates().get_template("page.html")
    vega = _vega_script() if any(page.charts()) else ""
    write_text(path, template.render(page=page, vega=vega, version=__version__, **_HELPERS), REPORT)


def _data_url(picture: bytes) -> str:
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"


def _chart_spec(chart: Any) -> Any:
    from gpuqa.report.specs import chart_spec  # Altair takes a second to load, and some pages have no chart.

    return chart_spec(chart)


_HELPERS: dict[str, Any] = {
    "kind": lambda block: type(block).__name__,
    "chart_spec": _chart_spec,
    "data_url": _data_url,
}


@functools.cache
def _vega_script() -> str:
    """The chart libraries as one script. Bundling them takes two seconds, so a copy is kept on disk."""
    import vl_convert

    from gpuqa.report.specs import VEGA_LITE_VERSION

    name = f"vega-{version('vl-convert-python')}-{VEGA_LITE_VERSION}.js"
    kept = platformdirs.user_cache_path("gpuqa", appauthor=False) / name
    with contextlib.suppress(OSError, UnicodeError):
        if script := kept.read_text(encoding="utf-8"):
            return script
    script = vl_convert.javascript_bundle(vl_version=VEGA_LITE_VERSION)  # type: ignore[call-arg]
    with contextlib.suppress(GpuqaError, OSError):
        write_text(kept, script, INTERNAL)
    return script
