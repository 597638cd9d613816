"""The experiment file: its keys, and reading it."""

from gpuqa.experiment.config.reading import Experiment, load_experiment

__all__ = ["Experiment", "load_experiment"]
