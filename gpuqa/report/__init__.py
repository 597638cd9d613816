"""Self-contained HTML pages, their charts, and the viewing-test page."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.report.compare.page import write_compare_report
    from gpuqa.report.inspection.files import write_inspection
    from gpuqa.report.study.folder import write_study

__all__ = ["write_compare_report", "write_inspection", "write_study"]

__getattr__ = lazy_exports(
    __name__,
    {
        "write_compare_report": ".compare.page",
        "write_inspection": ".inspection.files",
        "write_study": ".study.folder",
    },
)
