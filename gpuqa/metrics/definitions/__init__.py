"""Each metric in plain torch operations: the `torch` backend, and what all kernels are checked against.

Nothing here is a convolution or a matrix product, so autocast and TF32 cannot lower its precision.
"""
