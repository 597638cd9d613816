"""Operations on frames: each has a definition in torch, and kernels that are checked against it."""
