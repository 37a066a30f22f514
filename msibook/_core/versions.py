"""The software behind a result, for its methods paragraph."""

import platform
from importlib import metadata

from .. import __version__


def versions(*packages: str) -> str:
    """The versions of msibook, Python and the named packages, for a methods paragraph.

    Examples
    --------
    >>> versions("NumPy")
    'msibook ..., Python 3..., NumPy 2...'
    """
    others = [f"{name} {metadata.version(name)}" for name in packages]
    return ", ".join([f"msibook {__version__}", f"Python {platform.python_version()}", *others])
