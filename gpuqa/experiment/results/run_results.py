"""A run's tables, with what not to trust in them."""

from functools import cached_property

from gpuqa.experiment.results.cautions import cautions
from gpuqa.experiment.results.tables import RunTables


class RunResults(RunTables):
    """The tables of a run as pandas frames, named like its CSV files."""

    @cached_property
    def warnings(self) -> list[str]:
        """What not to trust, a sentence each."""
        return list(dict.fromkeys(cautions(self)))
