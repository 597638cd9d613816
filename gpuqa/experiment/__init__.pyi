from .config.reading import Experiment as Experiment, load_experiment as load_experiment
from .executors import DaskCluster as DaskCluster, LocalPool as LocalPool, executor_for as executor_for
from .preview import Preview as Preview, preview_experiment as preview_experiment
from .run_folder import SCRATCH_NAME as SCRATCH_NAME, hold_run_folder as hold_run_folder
from .run_info import (
    ORIGINAL as ORIGINAL,
    CodecInfo as CodecInfo,
    GridInfo as GridInfo,
    SequenceInfo as SequenceInfo,
)
from .runner import FailedPoint as FailedPoint, RunOutcome as RunOutcome, run_experiment as run_experiment
from .store.database import STORE_NAME as STORE_NAME
from .store.reader import WorstFrame as WorstFrame, load_run as load_run
from .table_files import table_outputs as table_outputs
