from . import first_pipeline as first_pipeline
from .batches import score_batches as score_batches
from .digests import (
    ScoringSettings as ScoringSettings,
    digest_of as digest_of,
    fingerprint as fingerprint,
    metric_digest as metric_digest,
)
from .files import DEFAULT_METRICS as DEFAULT_METRICS, check_pairing as check_pairing, compare as compare
from .first_pipeline import (
    UNCODED as UNCODED,
    is_old_slip as is_old_slip,
    measured_again as measured_again,
    own_part as own_part,
)
from .frames import CommonFrames as CommonFrames, PicturePair as PicturePair, picture_pairs as picture_pairs
from .results import (
    COMPARE_CSV as COMPARE_CSV,
    COMPARE_JSON as COMPARE_JSON,
    Comparison as Comparison,
    Result as Result,
)
from .selftest import end_to_end_rows as end_to_end_rows, upload_row as upload_row
from .thresholds import Threshold as Threshold, parse_thresholds as parse_thresholds
