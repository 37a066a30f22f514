"""An executed notebook as one HTML file, which loads nothing and runs only its own script."""

import base64
import hashlib
import re
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import mistune

from ._notebook import tags

_HERE = Path(__file__).resolve().parent


def render(cells: list[Any], command: str, worded: Callable[[str], str]) -> str:
    """The title, the findings and every warning, then the prose and output without the code.

    ``worded`` puts the options that a sentence names as flags.
    """
    title, *cells = cells
    first = [cell for cell in cells if "report-first" in tags(cell)]
    rest = [cell for cell in cells if "report-first" not in tags(cell)]

    # A table or a figure among the findings must not push the warnings off the first screen.
    findings = [part for cell in first for part in _parts(cell, command, worded)]
    words = [html for kind, html in findings if kind == "text"]
    others = [html for kind, html in findings if kind not in ("text", "warning")]
    later = [part for cell in rest for part in _parts(cell, command, worded)]
    warnings = dict.fromkeys(html for kind, html in findings + later if kind == "warning")
    top = [str(mistune.html(title["source"])), *words, *warnings, *others]

    heading = title["source"].splitlines()[0].removeprefix("# ")
    script = (_HERE / "report.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'"
    )
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en-GB">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(heading)}</title>",
            f"<style>\n{(_HERE / 'report.css').read_text(encoding='utf-8')}</style>",
            "</head>\n<body>\n<main>\n<header>",
            *top,
            "</header>",
            *(html for _, html in later),
            f"</main>\n<script>{script}</script>\n</body>\n</html>\n",
        ]
    )


def drop_whole_tables(cells: list[Any]) -> None:
    """Leave the first rows of each table, so that the saved notebook is small."""
    for cell in cells:
        for output in cell.get("outputs", []):
            output.get("metadata", {}).pop("msibook_report", None)


def _parts(cell: Any, command: str, worded: Callable[[str], str]) -> list[tuple[str, str]]:
    """The kind and the HTML of each thing that a cell shows."""
    if "parameters" in tags(cell):
        options = (
            f'<pre class="command">{escape(command)}</pre><details><summary>Every '
            f"option, with its value</summary><pre>{escape(cell['source'])}</pre></details>"
        )
        return [("options", options)]
    if cell["cell_type"] == "markdown":
        return [("prose", str(mistune.html(cell["source"])))]

    described = cell["metadata"].get("mystnb", {})
    # A caption's last sentence may give the book's finding, which is not the user's.
    caption = re.sub(r" In the example\b.*", "", described.get("figure", {}).get("caption", ""))
    parts = []
    for output in cell["outputs"]:
        data, metadata = output.get("data", {}), output.get("metadata", {})
        kind = metadata.get("msibook")
        if "image/png" in data:
            alt = described.get("image", {}).get("alt", "")
            parts.append(("figure", _figure(data["image/png"], alt, caption)))
            caption = ""  # said once for all the figures of a cell
        elif kind in ("text", "warning"):
            lines = worded(data["text/plain"]).splitlines()
            paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines)
            parts.append((kind, f'<div class="msibook-{kind}">{paragraphs}</div>'))
        elif kind == "table":  # msibook.workflow has escaped it
            parts.append((kind, metadata.get("msibook_report") or data["text/html"]))
        else:
            parts.append(("printed", f"<pre>{escape(output['text'])}</pre>"))
    return parts


def _figure(png: str, alt: str, caption: str) -> str:
    source = "data:image/png;base64," + "".join(png.split())
    below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return f'<figure><img src="{source}" alt="{escape(alt)}">{below}</figure>'
