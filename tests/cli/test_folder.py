"""An earlier result is replaced only when asked, and only by a finished one."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from expect import found
from msibook.cli import _cells


@pytest.fixture
def quick(run, monkeypatch):
    """Stands in for the analysis: it writes results.csv, then calls each function in the list."""
    steps = []

    def run_cells(cells, worded):
        Path("results.csv").write_text(Path.cwd().name)
        for step in steps:
            step()

    monkeypatch.setattr(_cells, "run_cells", run_cells)
    Path("in.csv").write_text("input")
    return steps


@pytest.mark.parametrize("name", ["results.csv", "report.html", "markers.ipynb", "results.zip"])
def test_refused_before_the_work_starts(run, quick, contents, tmp_path, name):
    quick.append(lambda: pytest.fail("the analysis ran"))
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    before = contents(tmp_path)
    run("markers in.csv --out out", expect=2)
    found(run.error, "out.taken", names=[name])
    assert contents(tmp_path) == before


def test_an_edited_example_file_is_not_overwritten(run, quick):
    Path("out/example").mkdir(parents=True)
    Path("out/example/taxonomy.csv").write_text("mine")
    assert "taxonomy.csv" in run("markers --example --out out", expect=2)
    assert Path("out/example/taxonomy.csv").read_text() == "mine"


def test_overwrite_replaces_results_and_nothing_else(run, quick):
    run("markers in.csv --out a/{b}")
    out = Path("a/{b}")
    first = (out / "results.csv").read_text()
    for name in ("notes.txt", "results-mine.csv", "results-shuffles.csv", "colocalize.ipynb"):
        (out / name).write_text("old")
    run("markers in.csv --out a/{b} --overwrite")
    assert (out / "results.csv").read_text() != first
    assert sorted(os.listdir(out)) == [
        "colocalize.ipynb", "markers.ipynb", "notes.txt", "report.html", "results-mine.csv",
        "results.csv",
    ]  # fmt: skip


def test_an_input_is_never_replaced(run, quick):
    shutil.copy("in.csv", "results.csv")
    run("markers results.csv --out . --overwrite", expect=2)
    found(run.error, "out.is_input", path=Path("results.csv").absolute())
    assert Path("results.csv").read_text() == "input"


@pytest.fixture
def heeding_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and the command leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_ctrl_c")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_leaves_the_earlier_result(run, quick, contents, tmp_path, stop):
    run("markers in.csv --out out")
    before, handler = contents(tmp_path), signal.getsignal(signal.SIGTERM)
    quick.append(lambda: signal.raise_signal(getattr(signal, stop)))
    assert "interrupted" in run("markers in.csv --out out --overwrite", expect=130)
    assert contents(tmp_path) == before and signal.getsignal(signal.SIGTERM) == handler


def test_a_result_that_appears_during_the_run_is_kept_and_so_is_the_run(run, quick, tmp_path):
    (tmp_path / "out").mkdir()
    quick.append(lambda: (tmp_path / "out/results.csv").write_text("another run's"))
    text = run("markers in.csv --out out", expect=2)
    assert Path("out/results.csv").read_text() == "another run's"
    (finished,) = (tmp_path / "out").glob(".*/report.html")
    assert finished.parent.name in text
