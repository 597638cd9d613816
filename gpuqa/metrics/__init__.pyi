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
from .catalog import METRICS as METRICS, describe_column as describe_column
from .interface import Column as Column, Metric as Metric, Option as Option, Recipe as Recipe, Setup as Setup
from .metric_set import MetricSet as MetricSet
from .plane_metric import PlaneMetric as PlaneMetric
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
