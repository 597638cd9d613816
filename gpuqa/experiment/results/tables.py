"""Everything that analysis makes of one run."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from gpuqa.analysis import HEADLINE, MIN_OVERLAP
from gpuqa.experiment.results.capped import ByGlobal
from gpuqa.experiment.results.point_notes import noted_points
from gpuqa.experiment.results.weaknesses import Diagnosis
from gpuqa.experiment.run_info import RunInfo
from gpuqa.experiment.store.reader import StoredRun


@dataclass(frozen=True)
class RunTables:
    """Each table is the CSV file of the same name, and is empty where the run has nothing for it.

    `metrics` names the leading column of each metric; the first decides rankings in reports. A `caveats`
    column holds `gpuqa.analysis.caveats.Caveat` bits, which the files spell out in `note`, before the
    notes of the points that the row rests on. `method` gave every `relative_bitrate`. `by_global` has, for a
    column, the sequences whose curves use `global` instead of the mean, and `curve_points` is `points` with
    the qualities that the curves use.
    """

    run: StoredRun
    metrics: list[str]
    points: pd.DataFrame
    levels: pd.DataFrame
    scores: pd.DataFrame
    final_scores: pd.DataFrame
    comparison: pd.DataFrame
    summary: pd.DataFrame
    tradeoff: pd.DataFrame
    speeds: pd.DataFrame
    brightness: pd.DataFrame
    gops: pd.DataFrame
    frame_types: pd.DataFrame
    regression: pd.DataFrame
    option_levels: pd.DataFrame
    bd_rates: pd.DataFrame = field(default_factory=pd.DataFrame)
    hulls: pd.DataFrame = field(default_factory=pd.DataFrame)
    size_changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    ladder: pd.DataFrame = field(default_factory=pd.DataFrame)
    weaknesses: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    diagnosis: Diagnosis | None = field(default=None, kw_only=True)  # The points behind `weaknesses`.
    method: str = HEADLINE
    min_overlap: float = MIN_OVERLAP
    by_global: ByGlobal = field(default_factory=dict)
    curve_points: pd.DataFrame = field(default_factory=pd.DataFrame)
    dropped: dict[str, pd.Index] = field(default_factory=dict)  # By column: the points that its curves drop.

    @property
    def info(self) -> RunInfo:
        return self.run.info

    @cached_property
    def codecs(self) -> list[str]:
        """The codecs that the experiment names, without the combinations of its grid."""
        combinations = self.info.grid.combinations if self.info.grid else {}
        return [name for name in self.points["codec"].unique() if name not in combinations]

    @property
    def too_slow(self) -> bool:
        """Whether any codec failed a least-speed rule."""
        return not self.speeds.empty and bool((self.speeds["verdict"] == "fail").any())

    @cached_property
    def noted(self) -> pd.DataFrame:
        return noted_points(self.run)
