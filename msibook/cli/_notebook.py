"""Finding a notebook, and reading and setting the options in its first cell."""

import ast
import json
from pathlib import Path
from typing import Any, NamedTuple

from ._methods import Method

_HERE = Path(__file__).resolve().parent


class Option(NamedTuple):
    name: str
    default: Any
    help: str
    section: str
    line: int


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


def options_cell(notebook: dict[str, Any]) -> dict[str, Any]:
    return next(cell for cell in notebook["cells"] if "parameters" in tags(cell))


def read_options(notebook: dict[str, Any]) -> list[Option]:
    """Each line is ``name = value  # help``, or a comment that heads the lines below it."""
    found, section = [], ""
    for number, line in enumerate(options_cell(notebook)["source"].split("\n")):
        if line.startswith("#"):
            section = line.removeprefix("# ")
        elif line:
            name, _, rest = line.partition(" = ")
            value, _, text = rest.rpartition("  # ")
            found.append(Option(name, ast.literal_eval(value), text, section, number))
    return found


def set_options(notebook: dict[str, Any], values: dict[str, Any]) -> None:
    """Change values in place. Papermill would add a second cell, which would undo later edits."""
    cell = options_cell(notebook)
    lines = cell["source"].split("\n")
    for option in read_options(notebook):
        if (value := values.get(option.name, option.default)) != option.default:
            lines[option.line] = f"{option.name} = {value!r}  # {option.help}"
    cell["source"] = "\n".join(lines)
