"""The Numba kernels as a backend."""

import numpy as np
from gpuqa_kernels.cpu import launchers
from torch import Tensor

from gpuqa.metrics.definitions.ssim import downscale_factor
from gpuqa.metrics.interface import Plane


def differences(ref: Tensor, dist: Tensor, plane: Plane) -> np.ndarray:
    return launchers.differences(_array(ref), _array(dist), int(plane.peak), plane.threads)


def differences_and_ssim_ffmpeg(ref: Tensor, dist: Tensor, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    return launchers.ssim_ffmpeg(_array(ref), _array(dist), int(plane.peak), plane.threads)


def ssim_ffmpeg(ref: Tensor, dist: Tensor, plane: Plane) -> np.ndarray:
    return differences_and_ssim_ffmpeg(ref, dist, plane)[1]


def ssim(ref: Tensor, dist: Tensor, plane: Plane) -> np.ndarray:
    return launchers.ssim(_array(ref), _array(dist), plane.peak, downscale_factor(plane), plane.threads)


def ms_ssim(ref: Tensor, dist: Tensor, plane: Plane) -> np.ndarray:
    return launchers.ms_ssim(_array(ref), _array(dist), plane.peak, plane.threads)


def bi_psnr(ref: Tensor, dist: Tensor, plane: Plane) -> np.ndarray:
    return launchers.bi_psnr(_array(ref), _array(dist), int(plane.peak), plane.threads)


def vqm(ref: Tensor, dist: Tensor, plane: Plane) -> np.ndarray:
    return launchers.vqm(_array(ref), _array(dist), int(plane.peak), plane.threads)


def _array(planes: Tensor) -> np.ndarray:
    return (planes.detach() if planes.requires_grad else planes).numpy()
