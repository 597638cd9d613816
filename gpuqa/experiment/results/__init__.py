"""From a run's stored points to its tables: scores, rankings, regressions, and what not to trust."""

from gpuqa.experiment.results.analyse import analyse, analyse_run, label_runs, side_by_side
from gpuqa.experiment.results.csv_files import write_tables
from gpuqa.experiment.results.run_results import RunResults

__all__ = ["RunResults", "analyse", "analyse_run", "label_runs", "side_by_side", "write_tables"]
