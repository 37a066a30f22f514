"""Downloaded and student copies of the notebooks."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat import v4
from portable import Page, portable

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted(ROOT.glob("book/[!_.]*/*.ipynb"))
MAPPING = ROOT / "book" / "markers" / "mapping.ipynb"
START, END = "```{solution-start} ex-1\n:class: dropdown\n```", "```{solution-end}\n```"


def stored(path, *cells):
    cells = [v4.new_markdown_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(v4.new_notebook(cells=cells), path)
    return path


def students(*arguments):
    command = [sys.executable, ROOT / "scripts" / "student_notebooks.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("myst", "markdown"),
    [
        ("{term}`Scores <score>` and {term}`TPR`", "Scores and TPR"),
        ("{footcite:t}`miller2020` say", "Miller et al. (2020) say"),
        ("{footcite:p}`miller2020,chen2024`", "(Miller et al. 2020; Chen et al. 2024)"),
        ("see [the `first` one](finding.ipynb#top).", "see the `first` one."),
        ("see [](mapping.ipynb)", "see “Mapping taxa in tissue”"),
        ("{func}`~msibook.fold_change`", "`fold_change`"),
        ("(label)=\n## Title", "## Title"),
        (":::{tip}\nUse {term}`PLS`.\n:::", "> **Tip.**\n> Use PLS."),
        ("```{math}\n:label: a\nx^2\n```", "$$\nx^2\n$$"),
        (
            "````{exercise}\n:label: a\nRun\n```python\nf[0](x)\n```\n````",
            "### Exercise 1\n\nRun\n```python\nf[0](x)\n```",
        ),
    ],
)
def test_myst_becomes_markdown(myst, markdown):
    assert Page(MAPPING).markdown(myst) == markdown


@pytest.mark.parametrize("text", ["[site](https://example.org)", "`f([a](b))` and $E\\,[x](t)$"])
def test_plain_markdown_is_left_alone(text):
    assert Page(MAPPING).markdown(text) == text


@pytest.mark.parametrize("text", ["{glue}`x`", "```{tab-set}\nx\n```"])
def test_unknown_markup_is_refused(text):
    with pytest.raises(ValueError, match="mapping.ipynb: teach"):
        Page(MAPPING).markdown(text)


def test_results_and_references_are_written_out():
    text = Page(MAPPING).markdown(
        "{footcite:t}`miller2020`\n```{results} markers_speed\n```\n```{footbibliography}\n```"
    )
    assert "| --- |" in text and re.search(r"^- .*Miller.*2020", text, re.M)


def test_solutions_become_empty_cells_and_hidden_checks_go(tmp_path):
    shown = v4.new_code_cell("print(1)", outputs=[v4.new_output("stream", text="1")])
    check = v4.new_code_cell("assert True", metadata={"tags": ["remove-cell"]})
    cells = [shown, START, v4.new_code_cell("secret"), "Because.", END, check, "After."]
    path = stored(tmp_path / "a.ipynb", *cells)
    student, whole = portable(path, solutions=False).cells[1:], portable(path).cells[1:]
    assert [cell.source for cell in student] == ["print(1)", "# Your answer", "After."]
    assert [c.source for c in whole] == ["print(1)", "**Solution**", "secret", "Because.", "After."]
    assert student[0].outputs == [] and whole[0].outputs[0].text == "1"


@pytest.mark.parametrize(
    "cells",
    [[START], [END], [START, START, END], [f"Text\n{START}", END], ["```{solution} a\n42\n```"]],
)
def test_malformed_solution_is_refused(tmp_path, cells):
    with pytest.raises(ValueError, match="a.ipynb"):
        portable(stored(tmp_path / "a.ipynb", *cells), solutions=False)


@pytest.fixture(scope="module")
def handouts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("students")
    done = students(folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_each_copy_is_valid_and_free_of_myst_and_answers(path, handouts):
    source = nbformat.read(path, as_version=4).cells
    student = nbformat.read(handouts / path.parent.name / path.name, as_version=4)
    for notebook in (student, portable(path)):
        nbformat.validate(notebook)
        text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
        assert not re.findall(
            r"\{[a-z:]+\}`|[`:]{3}\{|^:\w+:|\]\([\w./-]+\.(?:md|ipynb)", text, re.M
        )
    starts, ends = (
        [k for k, cell in enumerate(source) if mark in cell.source]
        for mark in ("{solution-start}", "{solution-end}")
    )
    solved = {k for a, b in zip(starts, ends, strict=True) for k in range(a, b)}
    lesson = [
        cell.source
        for k, cell in enumerate(source)
        if cell.cell_type == "code"
        and k not in solved
        and "remove-cell" not in cell.metadata.get("tags", [])
    ]
    code = [cell.source for cell in student.cells if cell.cell_type == "code"]
    assert [text for text in code if text != "# Your answer"] == lesson
    assert code.count("# Your answer") == len(starts)


def test_no_copy_uses_a_name_that_was_removed(handouts, tmp_path):
    assert students(tmp_path, "--solutions").returncode == 0
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", "--select=F821"]
    done = subprocess.run([*command, handouts, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr


def test_a_students_copy_runs_outside_the_repository(handouts):
    notebook = nbformat.read(handouts / "colocalization" / "samples.ipynb", as_version=4)
    NotebookClient(notebook, timeout=120, resources={"metadata": {"path": handouts}}).execute()
    printed = nbformat.writes(notebook)
    assert "2 of 15 testable pairs" in printed and "924 divisions" not in printed


def test_command_overwrites_nothing_and_writes_all_or_none(tmp_path):
    work = tmp_path / "markers" / "mapping.ipynb"
    work.parent.mkdir()
    work.write_text("my answers")
    done = students(tmp_path, MAPPING.with_name("finding.ipynb"), MAPPING)
    assert done.returncode == 1 and "mapping.ipynb already exists" in done.stderr
    assert work.read_text() == "my answers" and list(work.parent.iterdir()) == [work]
    assert "nosuch.ipynb is not a notebook" in students(tmp_path, "nosuch.ipynb").stderr
