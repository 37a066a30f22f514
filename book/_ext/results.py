"""``{results} NAME`` shows benchmarks/results/NAME.json, so that a figure is never retyped."""

import json
from pathlib import Path

from docutils import nodes
from sphinx.util.docutils import SphinxDirective


def cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else f"{value:,}" if type(value) is int else str(value)


class Results(SphinxDirective):
    required_arguments = 1

    def run(self):
        path = Path(self.env.srcdir, "benchmarks", "results", f"{self.arguments[0]}.json")
        self.env.note_dependency(path)
        content = json.loads(path.read_text(encoding="utf-8"))
        columns = list(dict.fromkeys(key for row in content["rows"] for key in row))
        rows = [columns, ["---"] * len(columns)]
        rows += [[cell(row.get(key)) for key in columns] for row in content["rows"]]
        versions = ", ".join(f"{name} {number}" for name, number in content["versions"].items())
        table = "\n".join("| " + " | ".join(row) + " |" for row in rows)
        note = f"{content['computer']}; {versions}; {content['date']}."
        return [*self.parse_text_to_nodes(table), nodes.paragraph(text=note, classes=["measured"])]


def setup(app):
    app.add_directive("results", Results)
    return {"parallel_read_safe": True}
