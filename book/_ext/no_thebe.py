"""Leave out Thebe. The book does not use it, and its script fails by being added twice."""


def drop_scripts(app, pagename, template, context, doctree):
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename}{script.attributes.get('body')}".lower()
    ]


def setup(app):
    app.connect("html-page-context", drop_scripts)
    return {"parallel_read_safe": True}
