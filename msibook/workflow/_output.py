"""Text and tables for notebooks and spreadsheets, in which users' names stay text."""

import os
import re
import warnings
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from .._core.errors import InputError, InputWarning
from .._core.numbers import listing
from .._draw.style import use_style

_MOST_COLUMNS = 16
_LONGEST_UNBROKEN = 20  # letters; a longer name may wrap, so that the numbers stay in view
_NOTEBOOK_ROWS = 20
_REPORT_ROWS = 20_000  # about 3 MB of HTML, which a browser still sorts at once
# A spreadsheet may also split a line at a semicolon or a tab, so a cell can begin after one.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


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
            _display(str(item), "text")
        elif len(item):
            text, html = _first_rows(item, rows)
            _display(text, "table", html)


def warn(*sentences: object) -> None:
    """Display warnings in a notebook. The command's report also gathers them at its top."""
    for sentence in sentences:
        _display(f"Warning: {sentence}", "warning")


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
        whole = _whole_table(table, file) if os.environ.get("MSIBOOK_REPORT") else None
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
    from IPython.display import display

    html = html or "".join(f"<p>{escape(line)}</p>" for line in text.splitlines())
    # These classes stop MathJax from reading a name such as $x$ as mathematics.
    opening = f'<div class="msibook-{kind} tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    bundle = {"text/plain": text, "text/html": f"{opening}{html}</div>"}
    instead = {"msibook_report": report} if report else {}
    display(bundle, raw=True, metadata={"msibook": kind} | instead)


def save_tables(
    folder: str | os.PathLike, results: pd.DataFrame, others: Mapping[str, pd.DataFrame]
) -> None:
    """Write ``results.csv``, and ``results-NAME.csv`` for each of ``others``, overwriting nothing.

    The files are UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe,
    as in ``'=SUM(A1)``. Numbers, negative ones too, are written as they are.
    """
    root = Path(folder).expanduser()
    tables = {"results.csv": results} | {f"results-{k}.csv": table for k, table in others.items()}
    if taken := [name for name in tables if (root / name).exists()]:
        raise InputError(f"{root} already holds {listing(taken)}. Choose another folder.")
    parts = {name: root / f".{name}.part" for name in tables}
    try:
        root.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            # With this line ending, a carriage return inside a name is quoted too.
            _inert_table(table).to_csv(parts[name], index=False, lineterminator="\r\n")
        for name, part in parts.items():
            part.replace(root / name)
    except OSError as error:
        raise InputError(f"Cannot write to {root}: {error.strerror}.") from error
    finally:
        for part in filter(os.path.exists, parts.values()):
            part.unlink()


def _inert_table(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.copy(deep=False)
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        if changes := {
            old: new for old in table[name].dropna().unique() if (new := _inert(old)) != old
        }:
            column = table[name].astype(object)
            safe[name] = column.where(~column.isin(changes), column.map(changes))
    return safe.rename(columns=_inert)


def _inert(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA_START.sub(r"\1'", value)
