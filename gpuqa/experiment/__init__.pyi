from .cluster import DaskCluster as DaskCluster
from .config import Experiment as Experiment, load_experiment as load_experiment
from .executors import Executor as Executor
from .local import LocalPool as LocalPool
from .preview import preview_experiment as preview_experiment
from .runner import run_experiment as run_experiment
from .store import load_run as load_run
