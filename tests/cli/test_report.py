"""What all reports share: findings and warnings first, and tables to search and sort."""

import base64
import io
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import msibook as mb
from msibook.cli._arguments import parse
from msibook.cli._report import drop_whole_tables, render

START = "import warnings, pandas as pd, msibook as mb\nfrom msibook.workflow import *\nstart()"
FIRST = {"tags": ["report-first"]}
SCREEN = {"width": 1280, "height": 800}


@pytest.fixture
def write(run_cells, tmp_path):
    """Call with cells, to write their report in the test's folder and get the notebook."""
    request = parse(["run", "fold-change", "--example", "--out", "out"])

    def build(*cells):
        notebook = new_notebook(cells=[new_markdown_cell("# Title"), new_code_cell(START), *cells])
        run_cells(notebook.cells, tmp_path)
        page = render(notebook.cells, request.line, request.worded)
        (tmp_path / "report.html").write_text(page, "utf-8")
        return nbformat.from_dict(notebook)

    return build


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Call with a folder, for a tab that shows its report. Any error in the page fails the test."""
    tab, errors = browser.new_page(viewport=SCREEN, offline=True), []
    tab.on("console", lambda message: errors.append(message.text))
    tab.on("pageerror", lambda error: errors.append(str(error)))

    def show(folder):
        tab.goto((folder / "report.html").resolve().as_uri())
        return tab

    yield show
    tab.close()
    assert errors == []


def test_findings_then_every_warning_once_then_tables(write, report, tmp_path):
    write(
        new_code_cell("warnings.warn('early', mb.InputWarning); show('later')"),
        new_code_cell("warn('early', sentence('use {adjust=\"median\"} or {subject=None}'))"),
        new_code_cell("show(pd.DataFrame({'column': [1]}), 'found'); warn('<b>')", metadata=FIRST),
    )
    page = report(tmp_path)
    warnings = "Warning: <b> Warning: early Warning: use --adjust median or --subject none"
    assert " ".join(page.top.split()) == f"Title Title found {warnings} column 1"
    assert page.text.count("found") == 1 and "later" in page.text and "b" not in page.names


def test_a_huge_table_is_cut_and_does_not_flood_the_notebook(write, report, tmp_path, monkeypatch):
    cell = "show_all(pd.DataFrame({'n': range(20_005)}), file='results-n.csv')"
    notebook = write(new_code_cell(cell))
    page = report(tmp_path)
    assert page.names.count("td") == 20_000
    assert "first 20,000 of 20,005 rows. All are in results-n.csv" in page.text
    drop_whole_tables(notebook.cells)
    assert len(nbformat.writes(notebook)) < 5000
    shown = []  # as in Jupyter, and in the book
    monkeypatch.setattr("IPython.display.display", lambda *data, **more: shown.append((data, more)))
    mb.workflow.show_all(pd.DataFrame({"n": range(20_005)}))
    assert shown and len(str(shown)) < 5000


def test_what_a_library_prints_is_kept_but_not_its_progress_bar(write, report, tmp_path):
    write(new_code_cell(r"print('<b>note'); print('\r50%', end='')"), new_code_cell("pass"))
    page = report(tmp_path)
    assert page.text.count("<b>note") == 1 and "50%" not in page.text


def test_a_title_wider_than_its_figure_is_not_cut(write):
    draw = "import matplotlib.pyplot as plt; plt.figure(figsize=(2, 2)).suptitle('m' * {})"
    cells = write(new_code_cell(draw.format(5)), new_code_cell(draw.format(50))).cells[2:]
    pictures = [io.BytesIO(base64.b64decode(cell.outputs[0].data["image/png"])) for cell in cells]
    short, long = (plt.imread(picture).shape[1] for picture in pictures)
    assert short == 200 and long > 500


def test_search_and_sort(write, visit, tmp_path):
    names = ["734.57", "1000.5", "734.569", "</td></table><script>alert(1)</script>", "PC 34:1"]
    values = [0.734, 1e-12, np.nan, -20, np.inf]
    pd.DataFrame({"name": names, "<i>": values}).to_pickle(tmp_path / "table.pkl")
    write(new_code_cell("show_all(pd.read_pickle('table.pkl'))"))
    tab = visit(tmp_path)

    def order():
        return [names.index(name) for name in tab.locator("td:first-child").all_text_contents()]

    assert order() == [0, 1, 2, 3, 4]
    for heading, expected in [("<i>", [3, 1, 0, 4, 2]), ("<i>", [4, 0, 1, 3, 2])]:
        tab.get_by_role("button", name=heading).click()
        assert order() == expected  # the blank stays last
    tab.get_by_role("button", name="name").click()
    assert order()[:3] == [2, 0, 1]
    for words, expected in [("734", [2, 0]), ("34:1 pc", [4]), ("<script>", [3]), ("0.734", [])]:
        tab.get_by_role("searchbox").fill(words)
        assert order() == expected
        assert tab.get_by_role("status").inner_text().startswith(f"{len(expected)} of 5 rows")


def test_rows_beyond_the_first_page_are_searched_and_can_be_shown(write, visit, tmp_path):
    write(new_code_cell("show_all(pd.DataFrame({'n': range(1200)}))"))
    tab = visit(tmp_path)
    assert tab.locator("td").count() == 1000
    tab.get_by_role("searchbox").fill("1199")
    assert tab.locator("td").all_text_contents() == ["1199"]
    tab.get_by_role("searchbox").fill("")
    tab.get_by_role("button", name="Show all").click()
    assert tab.locator("td").count() == 1200


def test_uneven_matrix_is_warned_of_on_the_first_screen(run, visit):
    mb.io.simulate_files(Path("."), subjects=4, seed=1)  # those of the chapter on reading files
    run("fold-change samples.csv --formula '~ tissue' --ppm 30 --mask --out out")
    tab = visit(Path("out"))
    for words in ("8 higher", "Most features move the same way", "Overall signal differs"):
        box = tab.get_by_text(words).first.bounding_box()
        assert box["y"] + box["height"] < SCREEN["height"]
    assert "--normalise tic" in tab.locator("header").inner_text()
    tab.set_viewport_size({"width": 375, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 375
