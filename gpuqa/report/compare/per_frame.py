"""Each column's quality, frame by frame."""

from gpuqa.report.blocks import Block, Chart, Choice, Section
from gpuqa.report.charts import FRAMES_DRAWN, per_frame_chart
from gpuqa.report.compare.view import ComparisonView, column_axis

_POINTS_ON_A_PAGE = 200_000  # About 3 MB.
_POINTS_IN_A_CHART = 7200
_FEWEST_POINTS = 16


def per_frame_section(view: ComparisonView) -> Section:
    columns = list(dict.fromkeys([*view.main, *view.comparison.columns]))
    share = min(_POINTS_IN_A_CHART, _POINTS_ON_A_PAGE // len(columns)) // len(view.files)
    most = max(min(FRAMES_DRAWN, share), _FEWEST_POINTS)
    caption = "Click a name in the legend to highlight its line." if len(view.files) > 1 else ""
    if max(result.frames for result in view.files.values()) > most:
        caption += " Long series are thinned for display; peaks and dips are kept."
    charts: dict[str, list[Block]] = {}
    for column in columns:
        series = {
            name: (result.per_frame["frame"], result.per_frame[column.name])
            for name, result in view.files.items()
            if column.name in result.per_frame
        }
        chart = per_frame_chart(
            series, column_axis(column), view.palette, title=f"{column.name} per frame", most=most
        )
        charts[column.name] = [Chart(f"per frame {column.name}", chart, caption.strip())]
    return Section("Quality per frame", [Choice("Metric", charts)])
