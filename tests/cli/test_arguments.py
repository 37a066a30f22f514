"""The command line, and what a mistake in it or in the input looks like."""

import re
import shlex
from pathlib import Path

import pytest

import msibook as mb
from expect import found
from msibook.cli import main
from msibook.cli._arguments import parse
from msibook.cli._methods import METHODS
from msibook.workflow import sentence

ROOT = Path(__file__).resolve().parents[2]
FOLD = "fold-change pixels.csv --out out --formula"
COLUMNS = ["subject", "roi", "tissue", "x", "y"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("fold-change --roi none --subject 007", {"roi": None, "subject": "007"}),
        ("fold-change --no-moderate --exact", {"moderate": False, "exact": True}),
        ("fold-change --zeros learned --engine pymc", {"zeros": "learned", "engine": "pymc"}),
        ("fold-change --reference a=b=c d=1", {"reference": {"a": "b=c", "d": "1"}}),
        ("fold-change --ppm 2.5 --z -1 --workers 2", {"ppm": 2.5, "z": -1, "workers": 2}),
        ("colocalize --features a b --features 1e3", {"features": ["a", "b", "1e3"]}),
        ("fold-change --decimal , --z all", {"decimal": ",", "z": "all"}),
        ("pls-da --n-components 2 --orthogonal auto", {"n_components": 2, "orthogonal": "auto"}),
        ("pls-da --sheet Areas --header-line 3", {"sheet": "Areas", "header_line": 3}),
        ("markers --header-line b.csv=2", {"header_line": {"b.csv": 2}}),
        (
            "meet-in-the-middle --id-column a.csv=id --id-column b.csv=File --processing 10",
            {"id_column": {"a.csv": "id", "b.csv": "File"}, "processing": 10},
        ),
        ("markers --exceptions 2", {"exceptions": 2}),
        ("markers --exceptions 0,1 2", {"exceptions": [0, 1, 2]}),
        ("markers --exceptions Genus=2", {"exceptions": {"Genus": 2}}),
        ("meet-in-the-middle --exclude -.2:0.2 4:6", {"exclude": [(-0.2, 0.2), (4, 6)]}),
    ],
)
def test_values_reach_the_notebook_with_their_type(line, expected):
    assert parse(["run", *shlex.split(line), "--example", "--out", "out"]).values == expected


def test_a_wildcard_that_the_shell_left_is_expanded(tmp_path):
    names = ["b [2].imzML", "a [2].imzML", "a 2.imzML", "a [2].ibd"]
    for name in names:
        (tmp_path / name).touch()
    files = parse(["run", "colocalize", str(tmp_path / "* [2].imzML"), "--out", "out"]).files
    assert [Path(file).name for file in files] == ["a [2].imzML", "b [2].imzML"]


def test_the_examples_design_is_not_assumed_of_other_files():
    values = parse(shlex.split("run meet-in-the-middle a.csv --outcome ill --out out")).values
    assert values == {"outcome": "ill", "strata": None, "confounders": None}


@pytest.fixture
def refusal(run, contents, tmp_path):
    """Call with a bad command, for its message. That must be one line, with nothing written."""
    mb.convolution.simulate_study(subjects=2, side=3, seed=0).to_csv("pixels.csv", index=False)
    Path("empty.csv").touch()
    Path("taxa.csv").write_text("id,Genus\na,Bacillus\nb,Listeria\n")
    before = contents(tmp_path)

    def refuse(line):
        text = run(line, expect=2)
        assert re.fullmatch("msibook: error: .*\n", text) and contents(tmp_path) == before
        return text

    return refuse


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fold --example --out out", "invalid choice: 'fold'"),
        ("fold-change --example", "required: --out"),
        (f"{FOLD} tissue --work 2", "unrecognized arguments: --work"),
        (f"{FOLD} tissue --engine stan", "invalid choice: 'stan'"),
        (f"{FOLD} tissue --alpha 5", mb.Finding("typed.probability", text="5")),
        (f"{FOLD} tissue --ppm nan", mb.Finding("typed.number", text="nan")),
    ],
)
def test_what_argparse_refuses(refusal, line, cause):
    assert cause in refusal(line)


@pytest.mark.parametrize(
    ("line", "kind", "values"),
    [
        ("fold-change --out out", "command.no_files", {}),
        ("fold-change pixels.csv --out out", "command.required", {"flag": "--formula"}),
        ("fold-change pixels.csv --example --out out", "command.files_and_example", {}),
        (f"{FOLD} tissue --workers 2 --scheduler a", "command.workers_and_scheduler", {}),
        (f"{FOLD} tissue --workers 0", "argument.count", {"name": "workers"}),
        (f"{FOLD} tissue --reference margin", "typed.pair", {"example": "tissue=stroma"}),
        ("markers a --exceptions Genus=x --out out", "typed.pair", {"text": "Genus=x"}),
        (f"{FOLD} tissue --reference tissue=skin", "reference.no_level", {"level": "skin"}),
        (f"{FOLD} tissue --features 999", "roles.unknown", {"name": "999"}),
        (f"{FOLD} tissue --subject mouse", "pixels.no_column", {"absent": ["mouse"]}),
        (f"{FOLD} '~ tissue +'", "formula_text.unreadable", {}),
        (f"{FOLD} '~ tisue'", "pixels.no_column", {"absent": ["tisue"], "columns": COLUMNS}),
        ("colocalize . --out out", "hdf5.not_visium", {}),
    ],
)
def test_bad_input_is_refused(refusal, run, line, kind, values):
    refusal(line)
    found(run.error, kind, **values)


@pytest.mark.parametrize(
    ("line", "kind", "file"),
    [
        ("fold-change lost.csv --formula a --out out", "command.no_file", "lost.csv"),
        (f"{FOLD} tissue --annotations lost.csv", "command.no_file", "lost.csv"),
        ("fold-change --example --out pixels.csv/out", "out.not_folder", "pixels.csv"),
        (f"{FOLD} tissue --checkpoint pixels.csv", "checkpoint.is_file", "pixels.csv"),
        ("fold-change empty.csv --formula a --out out", "header.empty", "empty.csv"),
        ("colocalize pixels.csv ./pixels.csv --out out", "file.twice", "pixels.csv"),
        ("markers pixels.csv empty.csv --out out", "header.empty", "empty.csv"),
        ("markers pixels.csv taxa.csv --out out", "ids.repeated", "pixels.csv"),
    ],
)
def test_a_bad_file_is_named(refusal, run, tmp_path, line, kind, file):
    assert str(tmp_path / file) in refusal(line)
    found(run.error, kind)


@pytest.mark.parametrize(
    ("line", "kind", "flags"),
    [
        (f"{FOLD} tissue --reference tissue=skin", "reference.no_level", ["--reference"]),
        (f"{FOLD} tissue --features 999", "roles.unknown", ["--features"]),
        (f"{FOLD} '~ tissue + (1|subject)'", "formula_text.bar", ["--roi", "--subject"]),
        ("colocalize pixels.csv --out out", "coloc_maps.duplicates", ["--sample"]),
        ("colocalize pixels.csv --sample roi --top -3 --out out", "notebook.own", ["--top"]),
        (
            "meet-in-the-middle pixels.csv --outcome tissue --out out",
            "cohort.no_exposures",
            ["--exposures"],
        ),
    ],
)
def test_a_refusal_names_the_flags_that_mend_it(refusal, run, line, kind, flags):
    assert re.findall(r" (--[a-z]+)", refusal(line)) == flags
    found(run.error, kind)


@pytest.mark.parametrize(
    ("option", "typed"),
    [
        ("{kernel_sd=}", "--kernel-sd"),
        ("{roi=None}", "--roi none"),
        ("{adjust=None}", "no --adjust"),
        ("{mask=True}", "--mask"),
        ("{mask=False}", "no --mask"),
        ("{moderate=False}", "--no-moderate"),
        ("{zeros='two-part'}", "--zeros two-part"),
        ("{formula='~ a'}", "--formula '~ a'"),
        ("{outline_offset=(1, 2)}", "--outline-offset 1 2"),
        ("{executor=}", "executor="),
    ],
)
def test_messages_name_flags_but_leave_the_users_words(option, typed):
    request = parse(shlex.split("run fold-change --example --out out"))
    said = sentence(f"No {{name}}. Give {option}.", name="roi=3 {z=1}")
    assert request.worded(said) == f"No roi=3 {{z=1}}. Give {typed}."


@pytest.mark.parametrize("line", ["", "run", "--version", *(f"run {m} --help" for m in METHODS)])
def test_help(line, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert "msibook" in capsys.readouterr().out


def test_the_manual_has_only_real_commands_flags_and_files(capsys):
    manual = (ROOT / "book/your-data/index.md").read_text(encoding="utf-8")
    lines = re.findall(r"^msibook (run .*)", manual.replace("\\\n", ""), re.M)
    lines += [f"run {method.name} {method.example} --out out" for method in METHODS.values()]
    assert len(lines) > 10
    for line in lines:
        parse(shlex.split(line))
    for method in METHODS:
        with pytest.raises(SystemExit):
            main(["run", method, "--help"])
    helps = capsys.readouterr().out
    flags = r"(?<![\w-])--[a-z][a-z-]+"
    assert set(re.findall(flags, manual)) - {"--nthreads"} <= set(re.findall(flags, helps))
    tables = {name for method in METHODS.values() for name in method.extras}
    assert [name for name in tables if f"`{name}`" not in manual] == []
