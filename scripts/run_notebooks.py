"""Execute notebooks and store them: ``python scripts/run_notebooks.py [NOTEBOOK ...]``.

A notebook is stored only if it ran without a warning or a local path in its output. Its run
time goes into its metadata, where the teaching pages read it.
"""

import json
import sys
import tempfile
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "book" / "_ext"))

import kernel  # noqa: E402

MOST_BYTES = 700_000


def faults(notebook: nbformat.NotebookNode) -> list[str]:
    found = []
    places = ["site-packages", f"{ROOT}/", f"{Path.home()}/", f"{tempfile.gettempdir()}/"]
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            data = {k: v for k, v in output.get("data", {}).items() if k.startswith("text/")}
            text = json.dumps([output.get("text"), data])
            if output.get("name") == "stderr":
                found.append(f"a warning: {output.text[:400]}")
            elif any(place in text for place in places):
                found.append(f"a local path: {text[:400]}")
    if (size := len(nbformat.writes(notebook))) > MOST_BYTES:
        found.append(f"{size:,} bytes, over {MOST_BYTES:,}: draw fewer or smaller figures")
    return found


def run(path: Path) -> bool:
    notebook = nbformat.read(path, as_version=4)
    seconds = round(kernel.run(path, notebook))
    notebook.metadata.setdefault("msibook", {})["seconds"] = seconds
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    found = faults(notebook)
    for fault in found:
        print(f"{path}: not stored; it has {fault}")
    if not found:
        nbformat.write(notebook, path)
        print(f"{path}: {seconds} s")
    return not found


if __name__ == "__main__":
    paths = [Path(name) for name in sys.argv[1:]] or sorted(ROOT.glob("book/[!_.]*/*.ipynb"))
    sys.exit(0 if all([run(path) for path in paths]) else 1)
