"""``python -m msibook.datasets [NAME ...]`` downloads these data sets, or all of them."""

import argparse
import sys

from .._core.errors import InputError
from ._fetch import fetch, registry

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m msibook.datasets", description="Download the data of the case studies."
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(registry())}; by default all")
    failures = []
    for name in parser.parse_args().names or registry():
        try:
            print(f"{name}: {fetch(name)}")
        except InputError as error:  # one unreachable file must not hold back the other sets
            failures.append(str(error))
    if failures:
        sys.exit("\n".join(failures))
