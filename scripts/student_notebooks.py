"""Write the book's notebooks for students: no solutions, no outputs, plain Markdown."""

import argparse
import sys
from pathlib import Path

import nbformat

BOOK = Path(__file__).resolve().parent.parent / "book"
sys.path.insert(0, str(BOOK / "_ext"))

from portable import portable  # noqa: E402


def write(sources: list[Path], folder: Path, *, solutions: bool) -> None:
    """Write all of the notebooks or none, and never over a file that may hold someone's work."""
    notebooks = {}
    for source in sources:
        if source.suffix != ".ipynb" or not source.is_file():
            raise ValueError(
                f"{source} is not a notebook. Name one like book/markers/finding.ipynb."
            )
        target = folder / source.resolve().parent.name / source.name
        if target.exists():
            raise ValueError(f"{target} already exists. Choose another folder, or remove it.")
        notebooks[target] = portable(source, solutions=solutions)
    for target, notebook in notebooks.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, target)
    print(f"Notebooks written to {folder}: {len(notebooks)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write; no file there is overwritten")
    parser.add_argument("notebooks", type=Path, nargs="*", help="by default, all of the book's")
    parser.add_argument("--solutions", action="store_true", help="keep solutions and outputs")
    arguments = parser.parse_intermixed_args()
    try:
        sources = arguments.notebooks or sorted(BOOK.glob("[!_.]*/*.ipynb"))
        write(sources, arguments.folder, solutions=arguments.solutions)
    except (ValueError, OSError) as error:
        sys.exit(str(error))
