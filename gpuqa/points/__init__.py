"""Encoding one clip at one setting, and scoring the stream. `run` and `target` are made of such points."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
