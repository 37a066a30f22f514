"""Who may import whom. An import counts wherever it stands, in a function or for types alone."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import msibook as mb

ROOT = Path(mb.__file__).parent
METHODS = ["convolution", "colocalization", "markers", "chemometrics", "quality"]
MAY_USE = {
    "_core": set(),
    "_draw": {"_core"},
    **{name: {"_core", "_draw"} for name in ["io", *METHODS]},
    "datasets": {"_core", "io"},
    "workflow": {"_core", "_draw", "io", *METHODS},
    "cli": {"_core", "workflow"},
}


def name_of(path):
    return tuple(
        part for part in path.relative_to(ROOT).with_suffix("").parts if part != "__init__"
    )


FILES = {name_of(path): path for path in ROOT.rglob("*.py") if path.parent != ROOT}


def imported_by(path):
    """Our modules, each as the parts of its name, and the names of other libraries."""
    ours, others = set(), set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            others |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            others.add(node.module)
        elif isinstance(node, ast.ImportFrom):
            module = path.relative_to(ROOT).parts[: -node.level]
            module += tuple(node.module.split(".")) if node.module else ()
            for alias in node.names:
                ours.add(own if (own := (*module, alias.name)) in FILES else module)
    return ours - {()}, others


OURS = {module: imported_by(path)[0] for module, path in FILES.items()}
each_package = pytest.mark.parametrize("package", sorted({module[0] for module in FILES}))


def imports_of(package):
    return [(own, used) for own in OURS if own[0] == package for used in OURS[own]]


@each_package
def test_a_package_uses_only_those_below_it_and_only_their_public_names(package):
    for own, used in imports_of(package):
        assert used[0] in {package, *MAY_USE[package]}, (own, used)
        assert used[0] in (package, "_core", "_draw") or len(used) == 1, (own, used)
    libraries = [imported_by(path)[1] for own, path in FILES.items() if own[0] == package]
    assert not [name for names in libraries for name in names if name.startswith("msibook")]


@each_package
@pytest.mark.parametrize("depth", [2, 3, 4])
def test_no_file_or_folder_imports_its_importer(package, depth):
    graph = TopologicalSorter()
    for own, used in imports_of(package):
        if own[:depth] != used[:depth]:
            graph.add(own[:depth], used[:depth])
    graph.prepare()  # raises at a circle, and names it


def presents(module):
    return module[0] == "_draw" or "_present" in module


@pytest.mark.parametrize("package", ["_core", "io", *METHODS])
def test_computing_never_imports_presenting(package):
    """A file in a package's own folder may: it is a call or a result, and joins the two."""
    for own, path in FILES.items():
        if own[0] == package and not presents(own):
            assert not [name for name in imported_by(path)[1] if "matplotlib.pyplot" in name], own
            if len(own) > 2 or package == "_core":
                assert not [used for used in OURS[own] if presents(used)], own
                assert not [used for used in OURS[own] if any(map(presents, OURS[used]))], own
            assert not [used for used in OURS[own] if used[0] == "_draw"], own
