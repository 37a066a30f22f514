"""A chapter as a notebook that reads well in Jupyter, which knows Markdown but not MyST."""

import re
from functools import cache
from pathlib import Path

import nbformat
import pybtex.database
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style
from results import table_and_note

BOOK = Path(__file__).resolve().parents[1]
PREFACE = (
    "*A page of “Statistics for Mass Spectrometry Imaging and Metabolomics”. To run it, install "
    "the package: `pip install .` in a copy of the msibook repository.*"
)

# A fence closes with the marks that opened it, so shorter fences can nest inside.
FENCE = re.compile(r"^(`{3,}|:{3,})(?:\{([\w:-]+)\})?([^\n]*)\n(.*?)^\1[ \t]*$", re.M | re.S)
OPTIONS = re.compile(r"\A(?::[\w-]+:[^\n]*\n)*")
ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
LOCAL_LINK = re.compile(r"(?<![!\w\]])\[([^\]\[]*)\]\((?!https?:|mailto:)([^)\s]+)\)")
TARGET = re.compile(r"^\([\w-]+\)=\n", re.M)
VERBATIM = re.compile(r"((?<!\})`[^`\n]+`|\$\$.+?\$\$|\$[^$\n]+\$)", re.S)
ADMONITIONS = {"note", "tip", "hint", "important", "warning", "caution", "attention", "seealso"}


def portable(path, *, solutions=True):
    """The notebook at ``path`` in plain Markdown, without its hidden checks.

    With ``solutions=False`` each solution becomes an empty cell, and outputs are cleared.
    """
    path = Path(path)
    notebook = nbformat.read(path, as_version=4)
    page, cells = Page(path), []
    for cell in notebook.cells if solutions else without_solutions(notebook.cells, path):
        if "remove-cell" in cell.metadata.get("tags", []):
            continue
        caption = cell.metadata.pop("mystnb", {}).get("figure", {}).get("caption")
        if cell.cell_type == "markdown":
            cell.source = page.markdown(cell.source).strip()
            if not cell.source:
                continue
        elif cell.cell_type == "code" and not solutions:
            cell.outputs, cell.execution_count = [], None
        cells.append(cell)
        if caption:
            cells.append(nbformat.v4.new_markdown_cell(f"**Figure.** {page.markdown(caption)}"))
    notebook.cells = [nbformat.v4.new_markdown_cell(PREFACE), *cells]
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    notebook.nbformat_minor = max(notebook.nbformat_minor, 5)
    return notebook


def without_solutions(cells, path):
    """Refuses a solution of any other shape than the book's, which could leak or swallow text."""
    kept, inside = [], False
    for number, cell in enumerate(cells, 1):
        text = cell.source.strip() if cell.cell_type == "markdown" else ""
        if "{solution" in text:
            fence = FENCE.match(text)
            expected = "solution-end" if inside else "solution-start"
            if not fence or fence[0] != text or fence[2] != expected:
                raise ValueError(
                    f"{path}, cell {number}: expected {{{expected}}} and nothing else."
                )
            if inside:
                kept.append(nbformat.v4.new_code_cell("# Your answer"))
            inside = not inside
        elif not inside:
            kept.append(cell)
    if inside:
        raise ValueError(f"{path}: the last solution has no {{solution-end}}.")
    return kept


class Page:
    """Rewrites one notebook's Markdown, cell by cell, counting exercises and citations."""

    def __init__(self, path):
        self.path, self.exercises, self.cited = path, 0, {}

    def markdown(self, text):
        parts, end = [], 0
        for fence in FENCE.finditer(text):
            parts += [self.prose(text[end : fence.start()]), self.block(fence)]
            end = fence.end()
        return "".join(parts) + self.prose(text[end:])

    def prose(self, text):
        text = ROLE.sub(lambda role: self.role(*role.groups()), TARGET.sub("", text))
        # Code and mathematics can look like links: f[i](x).
        spans = [found.span() for found in VERBATIM.finditer(text)]

        def unlink(link):
            if any(start <= link.start() < end for start, end in spans):
                return link[0]
            return link[1] or f"“{title(self.path.parent / link[2].partition('#')[0])}”"

        return LOCAL_LINK.sub(unlink, text)

    def role(self, name, content):
        if name.startswith(("footcite", "cite")):
            entries = [bibliography()[key.strip()] for key in content.split(",")]
            self.cited |= {entry.key: entry for entry in entries}
            pairs = [(authors(entry), entry.fields.get("year", "undated")) for entry in entries]
            if name.endswith(":t"):
                return "; ".join(f"{who} ({year})" for who, year in pairs)
            return "(" + "; ".join(f"{who} {year}" for who, year in pairs) + ")"
        label = re.sub(r"\s*<[^>]*>$", "", content)
        if name in ("term", "ref", "doc", "download"):
            return label
        if name in ("numref", "eq"):
            return {"numref": "the figure", "eq": "the equation"}[name]
        if name.removeprefix("py:") in ("func", "class", "meth", "obj", "attr", "mod"):
            return f"`{label.rpartition('.')[2] if label.startswith('~') else label}`"
        raise ValueError(f"{self.path}: teach {Path(__file__).name} the role {{{name}}}.")

    def block(self, fence):
        name, argument, body = fence[2], fence[3].strip(), OPTIONS.sub("", fence[4]).strip()
        match name:
            case None:
                return fence[0]
            case "exercise":
                self.exercises += 1
                heading = f"### Exercise {self.exercises} {argument}".strip()
                return f"{heading}\n\n{self.markdown(body)}"
            case "solution-start":
                return "**Solution**"
            case "solution-end":
                return ""
            case "footbibliography":
                return "\n".join(f"- {reference(entry)}" for entry in self.cited.values())
            case "results":
                return "{}\n\n*{}*".format(*table_and_note(argument))
            case "math":
                return f"$$\n{body}\n$$"
            case "admonition" | "dropdown":
                return quoted(f"**{self.prose(argument)}**\n\n{self.markdown(body)}")
            case _ if name in ADMONITIONS:
                return quoted(self.markdown(f"**{name.title()}.** {argument}\n{body}"))
        raise ValueError(f"{self.path}: teach {Path(__file__).name} the directive {{{name}}}.")


def quoted(text):
    return "\n".join(f"> {line}".rstrip() for line in text.splitlines())


def title(path):
    if path.suffix == ".ipynb":
        text = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells)
    else:
        text = path.read_text(encoding="utf-8")
    return re.search(r"^# (.+)", text, re.M)[1]


@cache
def bibliography():
    files = sorted(BOOK.glob("_bib/*.bib"))
    return {
        k: v
        for file in files
        for k, v in pybtex.database.parse_file(file, "bibtex").entries.items()
    }


def authors(entry):
    names = [
        str(Text.from_latex(" ".join(person.prelast_names + person.last_names)))
        for person in entry.persons.get("author", [])
    ]
    if not names:
        return str(Text.from_latex(entry.fields["title"]))
    return f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)


def reference(entry):
    text = Style().format_entry(entry.key, entry).text.render_as("text")
    return text.replace(" and others", " et al")
