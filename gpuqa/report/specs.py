"""From an Altair chart to the Vega-Lite specification that pages and saved files share."""

import re
from typing import Any

import altair as alt

from gpuqa.core import strict_json
from gpuqa.report.theme import THEME

VEGA_LITE_VERSION = alt.SCHEMA_VERSION.rpartition(".")[0]

# SVG cannot hold control characters, nor the surrogates that stand for undecodable bytes in file names.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
# Vega mistakes these values for members of a JavaScript object. An unseen trailing space avoids that.
_OBJECT_MEMBERS = re.compile(
    r"constructor|hasOwnProperty|isPrototypeOf|propertyIsEnumerable|to(Locale)?String|valueOf|__\w+__"
)
_RESERVED_TOOLTIP_TITLES = ("image", "title")


def chart_spec(chart: Any) -> dict[str, Any]:
    with alt.data_transformers.enable("default", max_rows=None), alt.theme.enable("none"):
        spec = chart.to_dict(validate=False)
    return {**_as_text(strict_json(spec)), "config": {**THEME, **spec.get("config", {})}}


def _as_text(value: Any, key: str = "") -> Any:
    if isinstance(value, str):
        return _UNPRINTABLE.sub("\ufffd", value) + " " * bool(_OBJECT_MEMBERS.fullmatch(value))
    if isinstance(value, list):
        return [_as_text(item, key) for item in value]
    if not isinstance(value, dict):
        return value
    cleaned = {name: _as_text(item, name) for name, item in value.items()}
    if key == "tooltip" and isinstance(title := cleaned.get("title"), str):
        # Vega-Lite pastes this title into an expression, and escapes its quotes but not its backslashes.
        cleaned["title"] = title.replace("\\", "\\\\") + " " * (title in _RESERVED_TOOLTIP_TITLES)
    return cleaned
