from .config import Experiment as Experiment, load_experiment as load_experiment
from .executors import DaskCluster as DaskCluster, LocalPool as LocalPool
from .preview import preview_experiment as preview_experiment
from .runner import run_experiment as run_experiment
from .store import load_run as load_run
