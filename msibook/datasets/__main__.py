"""``python -m msibook.datasets`` downloads every data set."""

import sys

from .._errors import InputError
from ._fetch import fetch, registry

if __name__ == "__main__":
    try:
        for name in registry():
            print(f"{name}: {fetch(name)}")
    except InputError as error:
        sys.exit(str(error))
