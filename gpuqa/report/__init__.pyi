from .batch import (
    pair_score_text as pair_score_text,
    worst_first as worst_first,
    write_batch_report as write_batch_report,
)
from .bdrate.page import build_bdrate_page as build_bdrate_page
from .bdrate.tables import (
    has_several_sequences as has_several_sequences,
    sequence_table as sequence_table,
    summary_table as summary_table,
)
from .blocks import Table as Table
from .compare.page import write_compare_report as write_compare_report
from .export import check_chart_output as check_chart_output, publish as publish
from .html import load_templates as load_templates
from .inspection.files import write_inspection as write_inspection
from .inspection.request import (
    check_column as check_column,
    check_inputs as check_inputs,
    check_pictures as check_pictures,
    check_request as check_request,
)
from .opinion.page import build_opinion_page as build_opinion_page
from .opinion.tables import agreement_table as agreement_table, score_table as score_table
from .pictures import DEFAULT_GAIN as DEFAULT_GAIN
from .rdmodels.page import build_rdmodels_page as build_rdmodels_page
from .rdmodels.tables import (
    EVEN_SPENDING as EVEN_SPENDING,
    ONE_LAMBDA as ONE_LAMBDA,
    closed_loop_table as closed_loop_table,
    ranking_table as ranking_table,
)
from .study.folder import PAGE as PAGE, VIEWERS as VIEWERS, write_study as write_study
