"""``{results} NAME`` shows benchmarks/results/NAME.json, so that a figure is never retyped."""

import json
from pathlib import Path

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

RESULTS = Path(__file__).resolve().parents[2] / "benchmarks" / "results"


def cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if type(value) is int:
        return f"{value:,}"
    return "" if value is None else str(value).replace("|", r"\|").replace(" ± ", "\xa0±\xa0")


def table_and_note(name):
    """The figures as a Markdown table, and a line on where they were measured."""
    content = json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))
    columns = list(dict.fromkeys(key for row in content["rows"] for key in row))
    rows = [[cell(key) for key in columns], ["---"] * len(columns)]
    rows += [[cell(row.get(key)) for key in columns] for row in content["rows"]]
    versions = ", ".join(f"{package} {number}" for package, number in content["versions"].items())
    table = "\n".join("| " + " | ".join(row) + " |" for row in rows)
    return table, f"{content['computer']}; {versions}; {content['date']}."


class Results(SphinxDirective):
    required_arguments = 1

    def run(self):
        name = self.arguments[0]
        self.env.note_dependency(RESULTS / f"{name}.json")
        try:
            table, note = table_and_note(name)
        except FileNotFoundError:
            raise self.error(f"There is no benchmarks/results/{name}.json.") from None
        return [*self.parse_text_to_nodes(table), nodes.paragraph(text=note, classes=["measured"])]


def setup(app):
    app.add_directive("results", Results)
    return {"parallel_read_safe": True}
