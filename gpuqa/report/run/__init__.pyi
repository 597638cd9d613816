from .diagnosis import weakness_sentences as weakness_sentences
from .page import (
    NOTHING_SHARED as NOTHING_SHARED,
    build_run_page as build_run_page,
    summary_tables as summary_tables,
    write_run_report as write_run_report,
)
