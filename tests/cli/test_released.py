"""The notebooks that the command wrote in the last release, whose code is in ``released/``."""

from pathlib import Path

import nbformat
import pandas as pd
import pytest

from msibook.cli._arguments import parse
from msibook.cli._methods import METHODS
from msibook.cli._notebook import load, read_options


def released(method):
    text = (Path(__file__).with_name("released") / f"{method}.txt").read_text(encoding="utf-8")
    cells = [nbformat.v4.new_code_cell(code) for code in text.split("# %%\n")[1:]]
    cells[0].metadata["tags"] = ["parameters"]
    return nbformat.v4.new_notebook(cells=cells)


def results(notebook, run_cells, folder):
    notebook.cells[0].source += "out = 'out'"
    run_cells(notebook.cells, folder)
    return pd.read_csv(folder / "out/results.csv", dtype={"feature": str})


def test_the_fold_change_notebook_still_finds_the_changes(run_cells, tmp_path):
    table = results(released("fold-change"), run_cells, tmp_path)
    assert list(table["feature"][table["q"] < 0.05]) == ["500.0", "503.0"]


@pytest.mark.parametrize("method", [name for name in METHODS if name != "fold-change"])
def test_the_other_notebooks_give_what_the_command_gives(run, run_cells, tmp_path, method):
    run(f"{method} --example --out now")
    now = pd.read_csv("now/results.csv", dtype={"feature": str})
    pd.testing.assert_frame_equal(results(released(method), run_cells, tmp_path), now)


@pytest.mark.parametrize("method", METHODS)
def test_every_released_option_is_still_a_flag(method):
    assert read_options(released(method)).keys() <= read_options(load(METHODS[method])).keys()


@pytest.mark.parametrize("zeros", ["censored", "two-part"])
def test_the_released_models_of_zeros_are_still_choices(zeros):
    line = f"run fold-change --example --out out --zeros {zeros}"
    assert parse(line.split()).values == {"zeros": zeros}
