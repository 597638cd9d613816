"""Modifications that make a video harder to encode in one known way, and synthetic motion."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
