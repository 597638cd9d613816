from .bd_averages import average_bd_rates as average_bd_rates
from .bitrate_ladder import LEAST_STEP as LEAST_STEP, TOP_VMAF as TOP_VMAF, choose_rungs as choose_rungs
from .brightness import brightness_gains as brightness_gains
from .caveats import Caveat as Caveat, describe_caveats as describe_caveats
from .comparison import (
    bjontegaard_deltas as bjontegaard_deltas,
    compare_with_anchor as compare_with_anchor,
    steadiness as steadiness,
)
from .curve_table import (
    ABSENT as ABSENT,
    CURVE as CURVE,
    GROUP as GROUP,
    SERIES as SERIES,
    CurveTable as CurveTable,
    MetricCurves as MetricCurves,
    at_largest_size as at_largest_size,
)
from .curves import (
    Curve as Curve,
    CurveSet as CurveSet,
    PointStatus as PointStatus,
    ceiling_of as ceiling_of,
    metric_of as metric_of,
)
from .design import balanced_fraction as balanced_fraction, full_grid as full_grid
from .frame_types import (
    LETTERS as LETTERS,
    OFFSETS as OFFSETS,
    count_types as count_types,
    gop_structures as gop_structures,
)
from .global_scores import (
    capped_column as capped_column,
    global_column as global_column,
    global_sentence as global_sentence,
    switched_rows as switched_rows,
)
from .hulls import SizeCurves as SizeCurves
from .intervals import half_interval as half_interval, spread as spread
from .overall_scores import FINAL as FINAL, final_scores as final_scores, q_by_sequence as q_by_sequence
from .ranking import on_envelope as on_envelope, over_sequences as over_sequences, summarise as summarise
from .ratios import (
    HEADLINE as HEADLINE,
    METHOD_NAMES as METHOD_NAMES,
    MIN_OVERLAP as MIN_OVERLAP,
    CurveComparison as CurveComparison,
    check_method as check_method,
    compare_curves as compare_curves,
    mean_of as mean_of,
)
from .regression import regress as regress
from .restated import (
    GLOBAL_PSNR as GLOBAL_PSNR,
    SSIM_METRICS as SSIM_METRICS,
    cap_of as cap_of,
    global_psnr as global_psnr,
    ssim_decibels as ssim_decibels,
)
from .scores import OVERALL as OVERALL, Ladder as Ladder, score_ladder as score_ladder
