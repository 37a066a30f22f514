"""A method's notebook, and the options that its first cell declares.

Each line of that cell is a comment that heads a section, or one option::

    name = default  # (what it takes, remarks) help

What it takes is a key of ``_values.FORMS``, or choices in double quotes. The brackets may be left
out if the default shows the type, or if the option takes any text. Two remarks mark a default that
suits only the simulated example: with other files, a ``required`` option must be given, and an
``example`` one is None. Other remarks are for the notebook's reader.
"""

import ast
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from ._methods import Method

_HERE = Path(__file__).resolve().parent
_LINE = re.compile(r"(\w+) = (.*)  # ((?:\((.*?)\) )?(.*))")
_TAKEN_BY_DEFAULT = {bool: "switch", int: "whole number", float: "number"}


class Declared(NamedTuple):
    """One option of a notebook."""

    default: Any
    takes: str
    choices: list[str]
    remarks: list[str]
    help: str
    section: str


def load(method: Method, example: bool = False) -> dict[str, Any]:
    """The notebook, without stored output or the cells that do not concern this run."""
    folder = _HERE / "notebooks"  # where a wheel puts them
    if not folder.is_dir():
        folder = _HERE.parents[1] / "book" / "your-data"
    notebook = json.loads((folder / method.notebook).read_text(encoding="utf-8"))
    notebook["metadata"].pop("msibook", None)
    unwanted = {"book-only"} if example else {"book-only", "example-only"}
    notebook["cells"] = [cell for cell in notebook["cells"] if unwanted.isdisjoint(tags(cell))]
    for cell in notebook["cells"]:
        cell["source"] = "".join(cell["source"])
        if cell["cell_type"] == "code":
            cell.update(outputs=[], execution_count=None)
    return notebook


def tags(cell: dict[str, Any]) -> list[str]:
    return cell["metadata"].get("tags", [])


def _options_cell(notebook: dict[str, Any]) -> dict[str, Any]:
    return next(cell for cell in notebook["cells"] if "parameters" in tags(cell))


def read_options(notebook: dict[str, Any]) -> dict[str, Declared]:
    options, section = {}, ""
    for line in _options_cell(notebook)["source"].splitlines():
        if match := _LINE.fullmatch(line):
            name, value, _, brackets, text = match.groups("")
            default = ast.literal_eval(value)
            takes, *remarks = brackets.split(", ")
            choices = re.findall(r'"(.+?)"', brackets) if takes.startswith('"') else []
            takes = "choice" if choices else takes or _TAKEN_BY_DEFAULT.get(type(default), "text")
            options[name] = Declared(default, takes, choices, remarks, text, section)
        elif line:
            section = line.removeprefix("# ")
    return options


def set_options(notebook: dict[str, Any], values: dict[str, Any]) -> None:
    """Change the lines themselves, so that the saved notebook can be edited and run again."""

    def changed(line: re.Match[str]) -> str:
        name, _, comment, *_ = line.groups()
        return f"{name} = {values[name]!r}  # {comment}" if name in values else line[0]

    cell = _options_cell(notebook)
    cell["source"] = _LINE.sub(changed, cell["source"])
