"""`results.sqlite`: every point ever measured in a folder, and the plan of the latest run."""

from gpuqa.experiment.store.database import STORE_NAME
from gpuqa.experiment.store.reader import StoredRun, WorstFrame, load_run

__all__ = ["STORE_NAME", "StoredRun", "WorstFrame", "load_run"]
