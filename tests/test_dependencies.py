"""pyproject.toml declares the libraries that the package imports, and no others."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

INSTALLED_AS = {"sklearn": "scikit-learn", "mpl_toolkits": "matplotlib"}
# Imported, but installed by the named dependency, which must be free to choose the version.
COMES_WITH = {"pytensor": "pymc", "xarray": "arviz"}
# Imported only on request, and installed by the named extra.
OPTIONAL = {"distributed": "dask"}


def names(requirements):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


def imported():
    """The libraries that any file imports, wherever the import stands."""
    modules = set()
    for path in (ROOT / "msibook").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    libraries = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names
    return {INSTALLED_AS.get(name, name).lower().replace("_", "-") for name in libraries}


def test_the_declared_dependencies_are_those_imported():
    declared = names(PROJECT["dependencies"])
    assert imported() == declared | COMES_WITH.keys() | OPTIONAL.keys()
    assert declared >= set(COMES_WITH.values())
    for library, extra in OPTIONAL.items():
        assert library in names(PROJECT["optional-dependencies"][extra])


def test_each_dependency_has_an_oldest_version_to_test():
    assert not [one for one in PROJECT["dependencies"] if not re.match(r"[\w-]+>=[\d.]+", one)]
