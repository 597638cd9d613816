"""A laboratory for rate-distortion models: which predicts a macroblock's bits and error best."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
