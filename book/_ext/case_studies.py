"""Keep the stored output of case studies whose real data are not on this computer, and say so."""

import json
from pathlib import Path

from docutils import nodes

from msibook import datasets

NOTICE = (
    "The real data for this page were not on the computer that built the book, so it shows the "
    "output stored from an earlier run. Run “make data”, then “make book”, to compute it afresh."
)


def find_pages_without_data(app, config):
    app.without_data = set()
    for path in Path(app.srcdir).glob("book/*/*.ipynb"):
        metadata = json.loads(path.read_text(encoding="utf-8"))["metadata"]
        if not all(map(datasets.available, metadata.get("msibook", {}).get("data", []))):
            app.without_data.add(path.relative_to(app.srcdir).with_suffix("").as_posix())
    # A change in this setting makes Sphinx read the pages again once the data arrive.
    config.nb_execution_excludepatterns = [f"{page}.ipynb" for page in sorted(app.without_data)]


def add_notice(app, doctree):
    if app.env.docname in app.without_data:
        section = next(doctree.findall(nodes.section))
        section.insert(1, nodes.note("", nodes.paragraph(text=NOTICE)))


def setup(app):
    app.connect("config-inited", find_pages_without_data)
    app.connect("doctree-read", add_notice)
    return {"parallel_read_safe": True}
