"""Experiments: encode clips in many ways, score every encode, and keep the points."""

from typing import TYPE_CHECKING

from gpuqa.core.lazy import lazy_exports

if TYPE_CHECKING:
    from gpuqa.experiment.config import Experiment, load_experiment
    from gpuqa.experiment.executors.cluster import DaskCluster
    from gpuqa.experiment.executors.interface import Executor
    from gpuqa.experiment.executors.local import LocalPool
    from gpuqa.experiment.preview import preview_experiment
    from gpuqa.experiment.runner import run_experiment
    from gpuqa.experiment.store import load_run

__all__ = [
    "DaskCluster",
    "Executor",
    "Experiment",
    "LocalPool",
    "load_experiment",
    "load_run",
    "preview_experiment",
    "run_experiment",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "DaskCluster": ".executors.cluster",
        "Executor": ".executors.interface",
        "Experiment": ".config",
        "LocalPool": ".executors.local",
        "load_experiment": ".config",
        "load_run": ".store",
        "preview_experiment": ".preview",
        "run_experiment": ".runner",
    },
)
