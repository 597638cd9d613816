"""Experiments: encode clips in many ways, score every encode, and keep the points."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
