"""Lists, counts and estimates as a reader would write them."""

from collections.abc import Iterable, Mapping
from typing import Any


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote the first few items for a message."""
    texts = [repr(str(item)) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def digits(value: float) -> str:
    """Three significant digits, trailing zeros included, or a whole number from 100."""
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:#.3g}".rstrip(".")


def estimate_in_words(row: Mapping[Any, Any]) -> str:
    """A row's fold change with its interval and q, as in "2.00 (95% interval …; q = 0.01)"."""
    # A smaller q depends on the tails that the model assumes.
    q = f"= {row['q']:.2g}" if row["q"] >= 0.001 else "< 0.001"
    interval = f"{digits(row['fold_change_lower'])} to {digits(row['fold_change_upper'])}"
    bound = "; one side has no signal, so trust only the direction"
    note = bound if row["status"] == "bound only" else ""
    return f"{digits(row['fold_change'])} (95% interval {interval}; q {q}{note})"


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
