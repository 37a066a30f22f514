"""Show no constructor for a class that users are given and never make."""


def drop_arguments(app, what, name, member, options, signature, returns):
    is_estimator = hasattr(member, "get_params")
    return ("", None) if what == "class" and not is_estimator else None


def setup(app):
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-signature", drop_arguments)
    return {"parallel_read_safe": True}
