"""The command line, and what a mistake in it or in the input looks like."""

import re
import shlex
from pathlib import Path

import pytest

import msibook as mb
from msibook.cli import main
from msibook.cli._arguments import parse
from msibook.cli._methods import METHODS
from msibook.workflow import sentence

ROOT = Path(__file__).resolve().parents[2]
FOLD = "fold-change pixels.csv --out out --formula"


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
        ("markers --exceptions 2", {"exceptions": 2}),
        ("markers --exceptions 0,1 2", {"exceptions": [0, 1, 2]}),
        ("markers --exceptions Genus=2", {"exceptions": {"Genus": 2}}),
        ("meet-in-the-middle --exclude -.2:0.2 4:6", {"exclude": [(-0.2, 0.2), (4, 6)]}),
    ],
)
def test_values_reach_the_notebook_with_their_type(line, expected):
    assert parse(["run", *shlex.split(line), "--example", "--out", "out"]).values == expected


def test_the_examples_design_is_not_assumed_of_other_files():
    values = parse(shlex.split("run meet-in-the-middle a.csv --outcome ill --out out")).values
    assert values == {"outcome": "ill", "strata": None, "confounders": None}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fold --example --out out", "invalid choice: 'fold'"),
        ("fold-change --example", "required: --out"),
        ("fold-change --out out", "Name the input files"),
        ("fold-change pixels.csv --out out", "need --formula"),
        ("fold-change pixels.csv --example --out out", "not both"),
        ("fold-change lost.csv --formula a --out out", "There is no file .*lost.csv"),
        ("fold-change --example --out pixels.csv/out", "pixels.csv is not a folder"),
        (f"{FOLD} tissue --annotations lost.csv", "There is no file .*lost.csv"),
        (f"{FOLD} tissue --work 2", "unrecognized arguments: --work"),
        (f"{FOLD} tissue --workers 2 --scheduler a", "--workers or --scheduler"),
        (f"{FOLD} tissue --workers 0", "workers must be a whole number"),
        (f"{FOLD} tissue --engine stan", "invalid choice: 'stan'"),
        (f"{FOLD} tissue --alpha 5", "not between 0 and 1"),
        (f"{FOLD} tissue --ppm nan", "not a number"),
        (f"{FOLD} tissue --reference margin", "such as tissue=stroma"),
        (f"{FOLD} tissue --reference tissue=skin", "--reference names 'skin'.*'margin'"),
        (f"{FOLD} tissue --features 999", "--features names '999'"),
        (f"{FOLD} tissue --subject mouse", "no column 'mouse'. They have 'subject'"),
        (f"{FOLD} tissue --checkpoint pixels.csv", "is a file"),
        (f"{FOLD} '~ tissue +'", "cannot be read"),
        (f"{FOLD} '~ tisue'", "no column 'tisue'.*'tissue'"),
        (f"{FOLD} '~ tissue + (1|subject)'", "in --roi and --subject"),
        ("fold-change empty.csv --formula a --out out", "empty.csv is empty"),
        ("colocalize pixels.csv --out out", "duplicate coordinates.*--sample"),
        ("colocalize pixels.csv --sample roi --top -3 --out out", "--top must be at least 2"),
        ("colocalize pixels.csv ./pixels.csv --out out", "named twice"),
        ("colocalize . --out out", "Visium"),
        ("markers pixels.csv empty.csv --out out", "empty.csv is empty"),
        ("markers pixels.csv taxa.csv --out out", "column 'subject' repeats"),
        ("meet-in-the-middle pixels.csv --outcome tissue --out out", "with --exposures"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(run, contents, tmp_path, line, cause):
    mb.convolution.simulate_study(subjects=2, side=3, seed=0).to_csv("pixels.csv", index=False)
    Path("empty.csv").touch()
    Path("taxa.csv").write_text("id,Genus\na,Bacillus\nb,Listeria\n")
    before = contents(tmp_path)
    text = run(line, expect=2)
    assert re.fullmatch(f"msibook: error: .*{cause}.*\n", text), text
    assert contents(tmp_path) == before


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
