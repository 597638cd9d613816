from tests.experiment.results.conftest import simulate

__all__ = ["simulate"]
