from .adapters import PlaneMetric as PlaneMetric, Stream as Stream, StreamMetric as StreamMetric
from .backends import BACKENDS as BACKENDS, Backend as Backend, Kernel as Kernel
from .builtin.samples import to_float as to_float
from .catalog import METRICS as METRICS, describe_column as describe_column
from .frame_function import Plane as Plane
from .interface import Column as Column, Metric as Metric, Option as Option
from .runtime.metric_set import MetricSet as MetricSet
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
    vqm as vqm,
)
from .tensors.perceptual import (
    ciede2000 as ciede2000,
    delta_e_itp as delta_e_itp,
    psnr_hvs as psnr_hvs,
    ssimulacra2 as ssimulacra2,
    xpsnr as xpsnr,
)
