"""The report of `gpuqa run` and `gpuqa report`."""

from gpuqa.report.run.page import build_run_page, summary_tables, write_run_report

__all__ = ["build_run_page", "summary_tables", "write_run_report"]
