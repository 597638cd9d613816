"""Numba kernels, one operation a file, with the functions that call them in `launchers`.

The two are apart because importing Numba takes most of a second, and running a compiled kernel needs none
of it.
"""
