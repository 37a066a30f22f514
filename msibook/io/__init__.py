"""Reading instrument files and tables, and the steps between a file and a model."""

import lazy_loader

# Names are listed in __init__.pyi, so that reading a table loads nothing that only images need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
