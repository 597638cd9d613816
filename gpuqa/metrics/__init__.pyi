from .building_blocks import (
    BACKENDS as BACKENDS,
    Backend as Backend,
    Call as Call,
    Frames as Frames,
    Kernel as Kernel,
    Link as Link,
    Operation as Operation,
    Plane as Plane,
)
from .builtin.differences import PSNR_CAP_DB as PSNR_CAP_DB, decibels as decibels
from .capped import (
    CAPPED_FRAMES as CAPPED_FRAMES,
    PerFrame as PerFrame,
    cap_in_decibels as cap_in_decibels,
    global_score as global_score,
    headline_statistic as headline_statistic,
    lifting_frames as lifting_frames,
    may_be_lifted as may_be_lifted,
)
from .catalog import METRICS as METRICS, built_in_metrics as built_in_metrics, find_metrics as find_metrics
from .interface import (
    Column as Column,
    Metric as Metric,
    Option as Option,
    Recipe as Recipe,
    Setup as Setup,
    main_columns as main_columns,
)
from .listing import BUILT_IN as BUILT_IN, all_columns as all_columns, describe_column as describe_column
from .metric_set import MetricSet as MetricSet, setup_of as setup_of
from .plane_metric import PlaneMetric as PlaneMetric
from .pooling import STATISTICS as STATISTICS, badness as badness, summarise as summarise
from .runtime.plan import plan_metrics as plan_metrics
from .runtime.selftest import (
    KernelCheck as KernelCheck,
    calls_per_second as calls_per_second,
    kernel_cases as kernel_cases,
    kernel_fault as kernel_fault,
    local_devices as local_devices,
    plan_checks as plan_checks,
    planes_per_second as planes_per_second,
)
from .scores import Scores as Scores
from .stream_metric import Stream as Stream, StreamMetric as StreamMetric
from .tensors.accumulator import Accumulator as Accumulator
from .tensors.clips import vmaf as vmaf
from .tensors.functional import (
    bi_psnr as bi_psnr,
    mean_diff as mean_diff,
    ms_ssim as ms_ssim,
    psnr as psnr,
    score as score,
    ssim as ssim,
    ssim_ffmpeg as ssim_ffmpeg,
    ssim_map as ssim_map,
    sup_diff as sup_diff,
    to_float as to_float,
    vqm as vqm,
)
from .tensors.perceptual import (
    ciede2000 as ciede2000,
    delta_e_itp as delta_e_itp,
    psnr_hvs as psnr_hvs,
    ssimulacra2 as ssimulacra2,
    xpsnr as xpsnr,
)
