"""Fused kernels: arrays in, sums out."""
