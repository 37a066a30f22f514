"""Any column can be named in a formula, and a formula from a file cannot run code."""

import json
import random
import zipfile
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import refused
from msibook._core.formula import CODINGS, TRANSFORMS, parse_formula
from msibook.convolution import load_fold_change, simulate_study

NAMES = ["tissue.type", "scale", "C", "log", "I", "np", "class", "None", "Treatment", "Größe"]
QUOTED = ["cell type", "2nd", "PC 34:1", "a-b", "dose (mg)", "a|b", "it's", "a~b", "%"]


@pytest.fixture(scope="module")
def data():
    table = simulate_study(fold_change=2, side=5, seed=0)
    return table.assign(age=40.0 + table["subject"].astype(int) ** 2)


def estimates(data, formula):
    return mb.fold_change(data, formula).table[["log_fc", "lower", "upper", "p"]]


@pytest.mark.parametrize("name", NAMES + QUOTED)
def test_any_name_is_a_column(data, name):
    written = name if name in NAMES else f"`{name}`"
    result = mb.fold_change(data.rename(columns={"tissue": name}), f"~ {written}")
    assert result.comparisons[f"{name}[T.tumour]"] == "tumour against margin"
    assert result.table["log_fc"][0] == estimates(data, "~ tissue")["log_fc"][0]
    assert result.pairwise(name)["log_fc"][0] == pytest.approx(result.table["log_fc"][0])


@pytest.mark.parametrize("name", ["age.years", "scale", "C", "log"])
def test_a_name_may_be_a_column_and_a_function_at_once(data, name):
    formula = "~ C(tissue) + scale(log({}))"
    found = estimates(data.rename(columns={"age": name}), formula.format(name))
    assert_frame_equal(found, estimates(data, formula.format("age")))


def test_columns_match_in_any_case(data):
    upper = data.rename(columns=str.upper)
    assert_frame_equal(estimates(upper, "~ tissue + age"), estimates(data, "~ tissue + age"))


def stored_with(data, formula, folder):
    """A saved result whose formula someone has replaced."""
    mb.fold_change(data, "~ tissue", features=["intensity"]).save(folder / "honest.zip")
    with (
        zipfile.ZipFile(folder / "honest.zip") as old,
        zipfile.ZipFile(folder / "changed.zip", "w") as new,
    ):
        content = json.loads(old.read("content.json"))
        content["settings"]["formula"] = formula
        for name in old.namelist():
            new.writestr(name, json.dumps(content) if name == "content.json" else old.read(name))
    return folder / "changed.zip"


@pytest.mark.parametrize(
    "code",
    [
        "{open('ran', 'w').write('') + age}",
        "I(__import__('pathlib').Path('ran').touch() or age)",
        "I(age.to_csv('ran') or age)",
        "I(np.savetxt('ran', age) or age)",
        "log(age, out=np.savetxt('ran', age))",
        "C(tissue, levels=[open('ran', 'w') for _ in 'a'])",
        "I((lambda: open('ran', 'w'))() and age)",
        """I(f"{open('ran', 'w')}" and age)""",
        "I(`age`.to_csv('ran') or age)",
        "I(age + 9**9**9)",
    ],
)
def test_a_stored_formula_is_not_run(data, tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    result = load_fold_change(stored_with(data, f"~ tissue + {code}", tmp_path), data=data)
    assert len(result.table) == 1
    with refused("stored.unsafe_formula", stored=f"~ tissue + {code}"):
        result.fit("intensity")
    assert not Path("ran").exists()


def test_the_user_may_vouch_for_a_stored_formula(data, tmp_path):
    formula = "~ tissue + I(age - age.mean())"
    result = mb.fold_change(data, formula)
    result.save(path := tmp_path / "result.zip")
    with refused("stored.unsafe_formula", stored=formula):
        load_fold_change(path, data=data).fit("intensity")
    with refused("stored.other_formula", stored=formula, given="~ tissue"):
        load_fold_change(path, data=data, formula="~ tissue")
    fit = load_fold_change(path, data=data, formula=formula).fit("intensity")
    assert (fit.replicate(1) == result.fit("intensity").replicate(1)).all()


@pytest.mark.parametrize(
    "formula",
    ["~ C(tissue, Treatment('tumour')) + scale(age)", "~ tissue * center(np.log(age))"],
)
def test_the_usual_transforms_need_no_vouching(data, tmp_path, formula):
    mb.fold_change(data, formula).save(path := tmp_path / "result.zip")
    assert load_fold_change(path, data=data).fit("intensity").replicate(1).shape == (1, len(data))


def test_the_manual_lists_the_transforms():
    manual = (Path(__file__).parents[2] / "book/reference/formats.md").read_text(encoding="utf-8")
    assert [name for name in TRANSFORMS + CODINGS if f"`{name}`" not in manual] == []


def test_random_text_is_a_formula_or_is_refused():
    pieces = "a b.c C( log(a) I( open(a) ) ) + + * : - / ** ^ ` `a` ' \" { } [ ] , = 1 0 2.5 . ~"
    pieces += " | %in% \\"
    rng, outcomes = random.Random(0), set()
    for _ in range(3000):
        text = "~ " + rng.choice(["", " "]).join(rng.choices(pieces.split(), k=rng.randint(1, 6)))
        try:
            outcomes.add(parse_formula(text, ["a", "b.c"]).is_plain())
        except mb.InputError:
            outcomes.add("refused")
        except Exception as error:
            error.add_note(text)
            raise
    assert outcomes == {True, False, "refused"}
