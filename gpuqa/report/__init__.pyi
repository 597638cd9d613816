from .compare.page import write_compare_report as write_compare_report
from .inspection.files import write_inspection as write_inspection
from .study.folder import write_study as write_study
