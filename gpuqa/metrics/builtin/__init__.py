"""A folder for each metric: its declaration, which needs no torch, and its definition in plain torch.

The definitions are the `torch` backend, and what all kernels are checked against. None is a convolution or a
matrix product, so autocast and TF32 cannot lower its precision.
"""
