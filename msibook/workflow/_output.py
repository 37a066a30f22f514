"""Sentences and tables for notebooks and reports, in which users' names stay text."""

import ast
import string
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import pandas as pd

from .._core.errors import InputWarning
from .._core.findings import Finding, Option
from .._draw.style import use_style

_MOST_COLUMNS = 16
_LONGEST_UNBROKEN = 20  # letters; a longer name may wrap, so that the numbers stay in view
_NOTEBOOK_ROWS = 20
_REPORT_ROWS = 20_000  # about 3 MB of HTML, which a browser still sorts at once

_Display = Callable[[dict[str, str], dict[str, str]], None]
_recorders: list[_Display] = []


def start() -> None:
    """Set up a notebook: the book's figure style, and warnings about input as plain notes."""
    use_style()
    usual = warnings.showwarning
    if getattr(usual, "__module__", None) == __name__:
        return

    def note(message: Any, category: Any, *where: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            warn(message)
        else:
            usual(message, category, *where, **more)

    warnings.showwarning = note
    warnings.simplefilter("always", InputWarning)
    warnings.filterwarnings("ignore", "IProgress not found")
    warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables spell the name out


def show(*items: str | pd.DataFrame, rows: int = 12) -> None:
    """Display sentences and tables in a notebook, with no name read as HTML or mathematics.

    Parameters
    ----------
    *items : str or DataFrame
        Each text is a paragraph. Numbers in a table are shown to three digits, and its index is
        left out.
    rows : int
        The most rows to show of a table. A note says how many it has.
    """
    for item in items:
        if not isinstance(item, pd.DataFrame):
            _display(item if isinstance(item, Finding) else str(item), "text")
        elif len(item):
            text, html = _first_rows(item, rows)
            _display(text, "table", html)


def warn(*sentences: object) -> None:
    """Display warnings in a notebook. The command's report also gathers them at its top."""
    for said in sentences:
        _display(Finding("notebook.warning", text=getattr(said, "finding", said)), "warning")


def sentence(text: str, **values: object) -> str:
    """A notebook's own sentence, whose options the command will spell as flags.

    In ``text``, ``{top=}`` or ``{mask=True}`` is an option, and ``{name}`` is one of ``values``.

    Examples
    --------
    >>> sentence("There are {count} features. Give {top=} or {mask=True}.", count=900)
    'There are 900 features. Give top= or mask=True.'
    """
    rest = ""
    for words, field, _, _ in reversed(list(string.Formatter().parse(text))):
        name, is_option, setting = (field or "").partition("=")
        if is_option:
            value: object = Option(name, ast.literal_eval(setting or "..."))
        else:
            value = values[name] if name else ""
        rest = Finding("notebook.own", words=words, value=value, rest=rest)
    return rest


@contextmanager
def recording(display: _Display) -> Iterator[None]:
    """Pass what `show`, `show_all` and `warn` give to ``display``, in place of the notebook.

    It is called with the data and the metadata of each output, as Jupyter stores them. The
    command makes its report from these.
    """
    _recorders.append(display)
    try:
        yield
    finally:
        _recorders.pop()


def show_all(table: pd.DataFrame, *, file: str = "results.csv") -> None:
    """Display a table that the command's report holds whole, to be searched and sorted.

    A notebook shows the first 20 rows. A report holds the first 20,000, so put the rows that
    matter first. Its search passes over columns of floats.

    Parameters
    ----------
    table : DataFrame
        Shown as by `show`.
    file : str
        The saved table to which the report points if it cannot hold every row.
    """
    if len(table):
        text, html = _first_rows(table, _NOTEBOOK_ROWS)
        whole = _whole_table(table, file) if _recorders else None
        _display(text, "table", html, whole)


def _first_rows(table: pd.DataFrame, rows: int) -> tuple[str, str]:
    """The top left corner of a table, as text and as HTML."""
    cells = table.iloc[:rows, :_MOST_COLUMNS].astype(object).map(_cell)
    sizes = zip(cells.shape, table.shape, ("rows", "columns"), strict=True)
    cut = " ".join(f"The first {n} of {of:,} {unit}." for n, of, unit in sizes if n < of)
    text = "\n".join("  ".join(map(str, row)) for row in [cells.columns, *cells.values])
    html = cells.to_html(index=False, border=0) + (f"<p><i>{cut}</i></p>" if cut else "")
    return f"{text}\n{cut}".strip(), html


def _whole_table(table: pd.DataFrame, file: str) -> str:
    """The HTML on which the report's script works."""
    head = "".join(
        f'<th class="{"measure" if dtype.kind == "f" else "name"}">{escape(str(name))}</th>'
        for name, dtype in table.dtypes.items()
    )
    body = "\n".join(
        "<tr>" + "".join(map(_table_cell, row)) + "</tr>"
        for row in table.head(_REPORT_ROWS).astype(object).to_numpy()
    )
    cut = ""
    if len(table) > _REPORT_ROWS:
        cut = (
            f"<p><i>These are the first {_REPORT_ROWS:,} of {len(table):,} rows. "
            f"All are in {escape(file)}.</i></p>"
        )
    return (
        f'<div class="msibook-all"><div class="rows"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>{cut}</div>"
    )


def _table_cell(value: Any) -> str:
    text = _cell(value)
    kind = ' class="long"' if len(text) > _LONGEST_UNBROKEN else ""
    return f"<td{kind}>{escape(text)}</td>"


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def _display(text: str, kind: str, html: str | None = None, report: str | None = None) -> None:
    html = html or "".join(f"<p>{escape(line)}</p>" for line in text.splitlines())
    # These classes stop MathJax from reading a name such as $x$ as mathematics.
    opening = f'<div class="msibook-{kind} tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    bundle = {"text/plain": text, "text/html": f"{opening}{html}</div>"}
    metadata = {"msibook": kind} | ({"msibook_report": report} if report else {})
    if _recorders:
        _recorders[-1](bundle, metadata)
    else:
        from IPython.display import display

        display(bundle, raw=True, metadata=metadata)
