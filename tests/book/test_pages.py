"""The book's directives, its way of running notebooks, and whether its lists are whole."""

import json
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat import v4
from run_times import with_run_times

import msibook
from msibook._core.findings import sentences

ROOT = Path(__file__).resolve().parents[2]
BOOK = ROOT / "book"
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}


def store(path, code="", **own):
    cells = [v4.new_markdown_cell(f"# {path.stem}"), v4.new_code_cell(code)]
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(v4.new_notebook(cells=cells, metadata=KERNEL | {"msibook": own}), path)


def test_run_times_are_summed_from_the_notebooks(tmp_path):
    store(tmp_path / "a.ipynb", seconds=7)
    store(tmp_path / "b.ipynb", seconds=30)
    table = [
        "| Notebooks | Needs |",
        "|---|---|",
        "| [](a.ipynb), [b](b.ipynb#top), [](a.ipynb) | |",
        "| Lunch | [](a.ipynb) |",
    ]
    lines = with_run_times(table, tmp_path).splitlines()
    assert [line.split("|")[3].strip() for line in lines] == ["Run time", "---:", "37&nbsp;s", ""]
    store(tmp_path / "b.ipynb")
    with pytest.raises(ValueError, match="b.ipynb is missing or has no run time"):
        with_run_times(table, tmp_path)


def test_each_notebook_runs_once_and_a_failure_stops_the_build(tmp_path):
    pages = tmp_path / "book" / "part"
    for name in ("good", "skipped"):
        store(pages / f"{name}.ipynb", f"print(6 * 7, file=open('{name}.log', 'a'))\n6 * 7000")
    store(pages / "bad.ipynb", "1 / 0")
    (tmp_path / "index.md").write_text("# Book\n```{toctree}\n:glob:\nbook/part/*\n```\n")
    (tmp_path / "conf.py").write_text(
        f"import sys\nsys.path.insert(0, {str(BOOK / '_ext')!r})\n"
        "extensions = ['myst_nb', 'execute']\nexclude_patterns = ['_build']\n"
        "nb_execution_mode = 'cache'\nnb_execution_excludepatterns = ['book/part/skipped.ipynb']\n"
    )
    command = [sys.executable, "-m", "sphinx", "-W", "-b", "text", ".", "_build/text"]
    failed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert failed.returncode and "bad.ipynb failed" in failed.stderr
    assert "ZeroDivisionError" in failed.stderr
    (pages / "bad.ipynb").unlink()
    built = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert built.returncode == 0 and "WARNING" not in built.stderr, built.stderr
    assert (pages / "good.log").read_text() == "42\n" and not (pages / "skipped.log").exists()
    assert "42000" in (tmp_path / "_build/text/book/part/good.txt").read_text()


def test_every_page_is_in_the_table_of_contents():
    listed = re.findall(r"(?:file|root): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
    pages = [path for path in BOOK.rglob("*") if path.suffix in (".md", ".ipynb")]
    names = [path.relative_to(ROOT).with_suffix("").as_posix() for path in pages]
    assert sorted(listed) == sorted(name for name in names if "/." not in name)


def teachers_table(heading):
    """The cells of each row of the table under a heading of the teachers' page."""
    text = (BOOK / "reference" / "teaching.md").read_text(encoding="utf-8")
    section = text.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")][2:]


def linked(cell):
    return re.findall(r"\(\.\./(\S+?\.ipynb)\)", cell)


def test_every_notebook_is_in_the_teachers_list_with_its_data():
    listed = {
        linked(name)[0]: re.findall(r"`(\w+)`", data)
        for name, _, data in teachers_table("Every notebook")
    }
    stored = {
        path.relative_to(BOOK).as_posix(): nbformat.read(path, 4).metadata.msibook.get("data", [])
        for path in BOOK.glob("[!_.]*/*.ipynb")
    }
    assert listed == stored


def test_plans_teach_each_chapter_after_those_that_it_needs():
    needs = {linked(name)[0]: linked(own) for name, own, _ in teachers_table("Every notebook")}
    day = [name for row in teachers_table("A one-day workshop") for name in linked(row[1])]
    weeks = [linked(row[1]) for row in teachers_table("A ten-week course")]
    toc = re.findall(r"file: book/(\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
    book = [f"{name}.ipynb" for name in toc if f"{name}.ipynb" in needs]
    shorter = [weeks[:2] + block for block in (weeks[2:6], weeks[6:7], weeks[7:8], weeks[8:])]
    for plan in [day, book, *(sum(course, []) for course in [weeks, *shorter])]:
        assert len(plan) > 7
        for place, name in enumerate(plan):
            assert set(needs[name]) <= set(plan[:place]), name


def test_every_stored_benchmark_is_shown():
    text = "".join(p.read_text(encoding="utf-8") for p in BOOK.glob("[!_.]*/**/*.*"))
    shown = set(re.findall(r"\{results\} (\w+)", text))
    stored = list((ROOT / "benchmarks" / "results").glob("*.json"))
    assert shown == {path.stem for path in stored}
    assert all(json.loads(path.read_text(encoding="utf-8"))["rows"] for path in stored)


def test_calls_named_on_the_text_pages_exist():
    text = "".join(path.read_text(encoding="utf-8") for path in BOOK.rglob("*.md"))
    names = set(re.findall(r"\bmb\.(\w+)(?:\.(\w+)\b(?!…))?", text))
    assert len(names) > 20
    for first, second in names:
        assert hasattr(msibook, first), first
        assert not second or hasattr(getattr(msibook, first), second), f"{first}.{second}"


def test_messages_and_statuses_in_troubleshooting_are_the_packages():
    text = (BOOK / "reference" / "troubleshooting.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"^\| ([^|]+)", text, re.M)
    quoted = [found for cell in first_cells for found in re.findall("“(.+?)”", cell)]
    quoted += [cell.strip("` ") for cell in first_cells if re.fullmatch("`[a-z ]+` ", cell)]
    statuses = [path.read_text(encoding="utf-8") for path in (ROOT / "msibook").rglob("*.py")]
    said = [re.sub(r"{(\w+=.*?)}", r"\1", text) for text in sentences().values()]
    source = "\n".join([*said, *statuses])
    assert len(quoted) > 30 and [words for words in quoted if words not in source] == []
