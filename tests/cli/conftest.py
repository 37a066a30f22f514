"""Two ways to run the command: as a user does, and with its analysis in the test's process.

A new process spends seconds on imports, so only the tests about processes start one.
"""

import contextlib
import os
import shlex
import subprocess
import sys
import warnings
from html.parser import HTMLParser
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest

from msibook import InputError
from msibook.cli import _cells, _main, main


@pytest.fixture
def inside(monkeypatch):
    """Call with a folder, to work there as the analysis does, but with no progress shown."""
    monkeypatch.setattr(_cells, "say", lambda *_: None)
    monkeypatch.setenv("MPLBACKEND", "agg")

    @contextlib.contextmanager
    def working(folder):
        with contextlib.chdir(folder), warnings.catch_warnings(), plt.rc_context():
            yield

    return working


@pytest.fixture
def run_cells(inside):
    """Call with a notebook's cells and a folder, to fill in the outputs and get the variables."""

    def run(cells, folder):
        with inside(folder):
            return _cells.run_cells(cells, str)

    return run


@pytest.fixture
def run(inside, monkeypatch, capsys, tmp_path):
    """Call with what follows ``msibook run``. It works in the test's own folder.

    It gives what was printed. A refusal is kept as ``run.error``, with its kind and values.
    """

    def call_here(function, folder):
        with inside(folder):
            function()

    def noting_refusals(step):
        def noted(argument):
            try:
                return step(argument)
            except InputError as error:
                command.error = error.__cause__ if error.kind == "general.text" else error
                raise

        return noted

    def command(line, expect=0):
        code = main(["run", *shlex.split(line)])
        text = capsys.readouterr().err
        assert code == expect, text
        return text

    monkeypatch.setattr(_main, "call_apart", call_here)
    for name in ("parse", "_run"):
        monkeypatch.setattr(_main, name, noting_refusals(getattr(_main, name)))
    monkeypatch.chdir(tmp_path)
    return command


@pytest.fixture
def launch(tmp_path):
    """Call with what follows ``msibook run``, for the running process."""
    started = []

    def start(line, **options):
        command = [sys.executable, "-m", "msibook", "run", *shlex.split(line)]
        started.append(
            subprocess.Popen(
                command,
                cwd=tmp_path,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                env=os.environ | {"MSIBOOK_PROGRESS": "1", "PYTHONUTF8": "1"},
                **options,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait()
        process.stdout.close()


@pytest.fixture
def contents():
    """Call with a folder, for every file and folder under it with its bytes."""
    return lambda folder: {p: p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture
def report():
    """Call with a folder of results, for its report's tags, attributes and text.

    ``top`` is the text that leads the report: its title, findings and warnings.
    """

    def read(html):
        tags, words, parser = [], [], HTMLParser()
        parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
        parser.handle_data = lambda text: parser.cdata_elem or words.append(text)
        parser.feed(html)
        return tags, "".join(words)

    def parse(folder):
        html = (folder / "report.html").read_text(encoding="utf-8")
        tags, text = read(html)
        top = read(html.partition("</header>")[0])[1]
        return SimpleNamespace(tags=tags, names=[tag for tag, _ in tags], text=text, top=top)

    return parse
