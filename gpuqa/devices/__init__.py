"""Finding the device to work on, and saying why a GPU cannot be used."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
