"""What every method's result has in common."""

from collections.abc import Sequence
from html import escape

import pandas as pd


class Result:
    """A tidy ``table``, and a ``summary()`` that reads it in words."""

    table: pd.DataFrame

    def summary(self) -> str:
        """The result in a few sentences."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary()

    def _shown(self) -> pd.DataFrame:
        """What a notebook displays of the table."""
        return self.table

    def _repr_html_(self) -> str:
        rows = self._shown().to_html(
            max_rows=10, index=False, border=0, float_format="{:.3g}".format
        )
        # The classes stop MathJax from reading a name such as $x$ as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
            f"<p>{escape(self.summary())}</p>{rows}</div>"
        )


def with_warnings(lines: Sequence[str], warnings: Sequence[str], notes: Sequence[str] = ()) -> str:
    """A summary: the findings, then a line for each warning, then the notes."""
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in warnings), *notes])
