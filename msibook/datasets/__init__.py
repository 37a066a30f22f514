"""The public data of the case studies: found on this computer, or downloaded and checked."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
