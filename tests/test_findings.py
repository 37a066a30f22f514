"""Every sentence against the code that says it, whether or not a test reaches that code."""

import ast
import copy
import pickle
import re
import string
import tomllib
from pathlib import Path

import pytest

import msibook as mb
from msibook._core import findings
from msibook._core.findings import Option, sentences
from msibook.cli._methods import METHODS
from msibook.cli._notebook import load, read_options

ROOT = Path(mb.__file__).parent
SOURCE = {path: list(ast.walk(ast.parse(path.read_bytes()))) for path in ROOT.rglob("*.py")}


def calls(*names):
    for path, nodes in SOURCE.items():
        for node in nodes:
            if isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in names:
                yield f"{path.relative_to(ROOT)}:{node.lineno}", node


def needed(kind):
    """The values that a sentence takes."""
    names = set()
    for _, field, spec, _ in string.Formatter().parse(sentences()[kind]):
        if field:
            names.add(re.match(r"\w*", field.split("=")[-1])[0])
            names.update(re.findall(r"{(\w+)", spec))
    return {name for name in names if name.isidentifier()} - {"True", "False", "None"}


def choices(node):
    if isinstance(node, ast.IfExp):
        return choices(node.body) + choices(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) else []


def test_each_call_names_a_sentence_and_gives_its_values():
    faults, checked = [], 0
    for where, call in calls("Finding", "InputError.of", "InputWarning.of", "RunError.of"):
        given = {keyword.arg for keyword in call.keywords}
        for kind in choices(call.args[0]):
            checked += 1
            if kind not in sentences():
                faults.append(f"{where}: no sentence for {kind}")
            elif None not in given and (absent := needed(kind) - given):
                faults.append(f"{where}: {kind} needs {absent}")
    assert checked and not faults


def test_each_sentence_is_said_somewhere():
    named, starts = set(), set()
    for nodes in SOURCE.values():
        named |= {node.value for node in nodes if isinstance(node, ast.Constant)}
        for node in nodes:  # as in f"threshold.{name}"
            if isinstance(node, ast.JoinedStr) and "." in "".join(choices(node.values[0])):
                starts.add(node.values[0].value)
    unused = [k for k in sentences() if k not in named and not k.startswith(tuple(starts))]
    assert not unused


def test_each_option_that_a_sentence_names_exists():
    known = {node.arg for nodes in SOURCE.values() for node in nodes if isinstance(node, ast.arg)}
    for method in METHODS.values():
        known |= read_options(load(method)).keys()
    named = {name for text in sentences().values() for name in re.findall(r"{(\w+)=", text)}
    assert len(named) > 20 and not named - known


def test_no_sentence_is_written_in_the_code():
    plain = calls("InputError", "InputWarning", "RunError", "warn", "warnings.warn")
    texts = (ast.Constant, ast.JoinedStr, ast.BinOp)
    assert not [where for where, call in plain if isinstance(call.args[0], texts)]


def test_no_two_packages_share_a_section():
    files = [tomllib.loads(path.read_text(encoding="utf-8")) for path in ROOT.glob("*/words.toml")]
    sections = [section for file in files for section in file]
    assert sorted(sections) == sorted(set(sections))


@pytest.fixture
def words(monkeypatch):
    own = {
        "own.outer": "{file}: {cause}",
        "own.inner": "{names:list2} {names:is|are} off. Use {mask=True}, {mz=} or {decimal=mark}.",
    }
    monkeypatch.setattr(findings, "sentences", lambda: own)


def test_options_are_respelt_and_users_text_is_not(words):
    inner = mb.Finding("own.inner", names=iter(["{mz=}", "mask=True", "c"]), mark=",")
    outer = mb.Finding("own.outer", file="mz={0}.csv", cause=inner)
    start = "mz={0}.csv: '{mz=}', 'mask=True' and 1 more are off. Use"
    assert outer == f"{start} mask=True, mz= or decimal=','."
    assert outer.worded(lambda option: f"--{option.name}") == f"{start} --mask, --mz or --decimal."
    assert outer.options == [Option("mask", True), Option("mz"), Option("decimal", ",")]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_an_error_comes_back_whole_from_a_worker(words, clone):
    error = clone(mb.InputError.of("own.inner", names={"a": 1}.keys(), mark="."))
    assert (error.kind, error.values) == ("own.inner", {"names": ["a"], "mark": "."})
    assert str(error) == "'a' is off. Use mask=True, mz= or decimal='.'."


def test_a_users_own_error_keeps_its_text():
    assert str(mb.InputError("No {peak} has mz=3.")) == "No {peak} has mz=3."
