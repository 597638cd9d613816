"""Triton kernels for CUDA and ROCm, one operation a file: the kernel, then its launcher.

Launchers take torch tensors `[N, H, W]` of uint8, uint16 or (for SSIM) float32, whose rows and frames may be
padded. They queue work on the current stream and never wait for it.
"""
