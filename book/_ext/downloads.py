"""A link on every notebook page to a copy that reads well in Jupyter and runs anywhere."""

from html import escape
from pathlib import Path

import nbformat
from docutils import nodes
from portable import portable

LINK = '<p class="notebook-download"><a href="{}" download>Download this notebook</a></p>'


def is_notebook(app, docname):
    return docname in app.env.found_docs and Path(app.env.doc2path(docname)).suffix == ".ipynb"


def add_link(app, doctree, docname):
    if app.builder.format == "html" and is_notebook(app, docname):
        address = escape(f"{'../' * docname.count('/')}_sources/{docname}.ipynb")
        link = LINK.format(address)
        next(doctree.findall(nodes.section)).insert(1, nodes.raw("", link, format="html"))


def write_notebooks(app, error):
    """Replace the sources that Sphinx copied, so that the theme's button gives the same file."""
    if error is None and app.builder.format == "html":
        for docname in app.env.found_docs:
            if is_notebook(app, docname):
                target = Path(app.outdir, "_sources", f"{docname}.ipynb")
                target.parent.mkdir(parents=True, exist_ok=True)
                nbformat.write(portable(app.env.doc2path(docname)), target)


def setup(app):
    app.connect("doctree-resolved", add_link)
    app.connect("build-finished", write_notebooks)
    return {"parallel_read_safe": True}
