"""From a run's stored points to its tables: scores, rankings, regressions, and what not to trust."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
