"""Runs the PTX that Triton compiles, on host memory, with every access checked for bounds and alignment.

All threads of a grid go in step, each register being a NumPy array. So it shows no race between threads. It
keeps denormals, and leaves out whatever ptxas does. Approximate instructions are rounded correctly, unless a
launch has an `error_seed`.
"""
