"""The progress bar of long computations."""

import os
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], *, total: int, label: str) -> Iterable[T]:
    """Show a bar once the work has taken two seconds, unless ``MSIBOOK_PROGRESS`` is 0."""
    hidden = os.environ.get("MSIBOOK_PROGRESS") == "0"
    return tqdm(items, total=total, desc=label, delay=2, leave=False, disable=hidden)
