"""Link ``msibook.fold_change`` and the like to the subpackage that documents them."""

import msibook


def resolve(app, env, node, content):
    package, _, name = node["reftarget"].partition(".")
    if node.get("refdomain") != "py" or package not in ("msibook", "mb"):
        return None
    if name in msibook.__all__:
        home = getattr(getattr(msibook, name), "__module__", "msibook").partition("._")[0]
    else:
        home = "msibook"
    return env.domains["py"].resolve_xref(
        env, node.get("refdoc", ""), app.builder, "obj", f"{home}.{name}", node, content
    )


def setup(app):
    app.connect("missing-reference", resolve)
    return {"parallel_read_safe": True}
