"""Numba kernels, one operation a file: the kernel, then its launcher.

Launchers take NumPy planes of uint8, uint16 or (for SSIM) float32, whose rows and frames may be padded,
unaligned or read-only. They release the GIL. Samples above the peak are safe to pass, but then only the
highest sample of `differences` is right.
"""
