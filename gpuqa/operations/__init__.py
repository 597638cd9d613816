"""Operations on frames: each has a definition in torch, and kernels that are checked against it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
