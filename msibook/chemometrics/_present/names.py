"""Users' names of variables and classes, in sentences and on axes."""

from collections.abc import Iterable
from typing import Any

from ..._draw.labels import shortened, told_apart


def written(label: Any) -> str:
    """A column's name as text; a chemical shift without its rounding error."""
    return f"{label:.8g}" if isinstance(label, float) else str(label)


def short(label: Any) -> str:
    """For a sentence."""
    return shortened(written(label), 44)


def short_names(labels: Iterable[Any], letters: int = 26) -> list[str]:
    """For an axis or a legend."""
    return told_apart(map(written, labels), letters)
