"""Lists and numbers as a reader would write them."""

from collections.abc import Iterable
from typing import Any


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote the first few items for a message."""
    texts = [repr(str(item)) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def digits(value: float) -> str:
    """Three significant digits, trailing zeros included, or a whole number from 100."""
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:#.3g}".rstrip(".")
