"""The Triton kernels as a backend."""

from gpuqa_kernels.cuda import bi_psnr as bi_psnr_kernels
from gpuqa_kernels.cuda import differences as differences_kernels
from gpuqa_kernels.cuda import ssim as ssim_kernels
from gpuqa_kernels.cuda import ssim_ffmpeg as ssim_ffmpeg_kernels
from gpuqa_kernels.cuda import vqm as vqm_kernels
from gpuqa_kernels.cuda.workspace import Workspace
from torch import Tensor

from gpuqa.metrics.definitions.ssim import downscale_factor
from gpuqa.metrics.interface import Plane


def differences(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    return differences_kernels.differences(ref, dist, _workspace(ref, plane))


def differences_and_ssim_ffmpeg(ref: Tensor, dist: Tensor, plane: Plane) -> tuple[Tensor, Tensor]:
    return ssim_ffmpeg_kernels.ssim_ffmpeg(ref, dist, int(plane.peak), _workspace(ref, plane))


def ssim_ffmpeg(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    return differences_and_ssim_ffmpeg(ref, dist, plane)[1]


def ssim(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    return ssim_kernels.ssim(ref, dist, plane.peak, downscale_factor(plane), _workspace(ref, plane))


def ms_ssim(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    return ssim_kernels.ms_ssim(ref, dist, plane.peak, _workspace(ref, plane))


def bi_psnr(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    return bi_psnr_kernels.bi_psnr(ref, dist, int(plane.peak), _workspace(ref, plane))


def vqm(ref: Tensor, dist: Tensor, plane: Plane) -> Tensor:
    return vqm_kernels.vqm(ref, dist, int(plane.peak), _workspace(ref, plane))


def _workspace(ref: Tensor, plane: Plane) -> Workspace:
    if "workspace" not in plane.state:
        plane.state["workspace"] = Workspace(ref.device)
    return plane.state["workspace"]
