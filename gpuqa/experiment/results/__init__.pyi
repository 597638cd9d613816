from .analyse import (
    analyse_run as analyse_run,
    analyse_stored as analyse_stored,
    label_runs as label_runs,
    side_by_side as side_by_side,
)
from .cautions import dropped_points as dropped_points
from .csv_files import write_tables as write_tables
from .grid import ALL_METRICS as ALL_METRICS, REGRESSION_KEYS as REGRESSION_KEYS
from .masking import ELSEWHERE as ELSEWHERE, MASK as MASK
from .noise_types import ALL_FRAMES as ALL_FRAMES
from .run_results import RunResults as RunResults
from .weaknesses import ALIKE as ALIKE, STRONGER as STRONGER, WEAKER as WEAKER
from .wording import (
    NOTED as NOTED,
    entry_name as entry_name,
    group_name as group_name,
    row_note as row_note,
    when as when,
)
