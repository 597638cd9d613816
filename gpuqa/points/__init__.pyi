from .assumed_rates import check_assumed_rate as check_assumed_rate
from .clips import Clip as Clip, canonical_text as canonical_text
from .option_files import OptionFiles as OptionFiles, known_filter_files as known_filter_files
from .preloading import worker_modules as worker_modules
from .rate_kinds import RateKind as RateKind
from .records import Measurement as Measurement, SentStream as SentStream, Structure as Structure
from .scoring import Scoring as Scoring, plan_scoring as plan_scoring
from .settings import Setting as Setting, encoder_setting as encoder_setting
from .sources import SourceOptions as SourceOptions, open_clip as open_clip
from .tasks import (
    TIMED_RUNS as TIMED_RUNS,
    CheckTask as CheckTask,
    PointTask as PointTask,
    SampleTask as SampleTask,
    first_refusal as first_refusal,
)
