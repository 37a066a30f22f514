"""What earlier releases stored. The files stand for users' own, and are never regenerated."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import refused, warned
from msibook.convolution import load_fold_change, simulate_study
from msibook.convolution._run import steps
from msibook.convolution._shared.estimates import Outcome
from msibook.convolution._store.older import levels_in

STORED = Path(__file__).parent / "stored"
pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")


@pytest.fixture
def data():
    return pd.read_csv(STORED / "released" / "pixels.csv")


@pytest.fixture
def checkpoint(tmp_path):
    return Path(shutil.copytree(STORED / "released" / "checkpoint", tmp_path / "checkpoint"))


def has_the_stored_table(result):
    stored = pd.read_csv(STORED / "released" / "table.csv")
    assert_frame_equal(result.table[stored.columns], stored, rtol=1e-12)
    np.testing.assert_allclose(result.table.fold_change_lower, np.exp(stored.lower))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.zip")}


def test_result_opens_with_its_table_draws_and_fit(data, tmp_path):
    result = load_fold_change(STORED / "released" / "result.zip", data=data)
    has_the_stored_table(result)
    assert (result.settings["zeros"], result.settings["engine"]) == ("censored", "fast")
    assert result._scan.method == "summaries"
    assert "tumour against margin: 1 higher and 1 lower" in result.summary()
    draws = result.posterior(500).posterior["log_fc"]
    assert draws.shape == (2, 500, 1)
    assert float(draws.mean()) == pytest.approx(0.794, abs=0.03)
    fit = result.fit(501)
    assert (fit.support().structure, round(fit.support().kernel_sd, 4)) == ("12x", 1.6236)
    assert fit.variogram().range == pytest.approx(3.247286)
    assert abs(fit.surface.residual.mean()) < 0.2 < fit.surface.fitted.std()
    assert fit.check(60).inside[["share of zeros", "mean"]].all()
    assert "roi_sd" in fit.model().named_vars

    result.save(tmp_path / "again.zip")
    again = load_fold_change(tmp_path / "again.zip", data=data)
    assert_frame_equal(again.table, result.table, check_exact=True)
    assert_frame_equal(again.fit(501).surface, fit.surface)


def test_result_with_learned_priors_and_failures():
    result = load_fold_change(STORED / "result-1.zip")
    counts = result.table.status.value_counts().to_dict()
    assert counts == {"ok": 15, "not converged": 5, "nearly all zero": 1}
    assert result.table.log_fc[0] == pytest.approx(0.54151, abs=1e-6)
    assert result.priors.stratum.tolist() == ["roi", "subject"]
    assert result.posterior(500).posterior["roi_sd"].shape == (2, 20)


def test_finished_checkpoint_gives_the_stored_table(data, checkpoint):
    before = files(checkpoint)
    has_the_stored_table(mb.fold_change(data, "~ tissue", checkpoint=checkpoint))
    assert files(checkpoint) == before
    with refused("checkpoint.other_settings", settings=["zeros"]):
        mb.fold_change(data, "~ tissue", zeros="learned", checkpoint=checkpoint)


@pytest.mark.parametrize("lost", ["outcome-000002*", "*-00000[12]*"])
def test_unfinished_checkpoint_is_completed_and_loses_nothing(data, checkpoint, lost, monkeypatch):
    for path in list(checkpoint.glob(lost)):
        path.unlink()
    before = files(checkpoint)
    with warned("checkpoint.earlier_model"):
        result = mb.fold_change(data, "~ tissue", checkpoint=checkpoint)
    fresh = mb.fold_change(data, "~ tissue", zeros="censored", seed=result.settings["seed"])
    assert_frame_equal(result.table, fresh.table)
    assert files(checkpoint) == before
    monkeypatch.setattr(steps, "fit_block", None)
    assert_frame_equal(mb.fold_change(data, "~ tissue", checkpoint=checkpoint).table, fresh.table)


def test_format_2_opens_and_resumes(tmp_path, monkeypatch):
    # The checksum needs all 17 digits, of which pandas 2's own parser loses the last.
    data = pd.read_csv(STORED / "pixels-2.csv", converters={"500.0": float, "501.0": float})
    stored = load_fold_change(STORED / "result-2.zip", data=data)
    np.testing.assert_allclose(stored.table.ratio_of_means, [2.010579, 2.873864], rtol=1e-6)
    assert (stored.beyond(1.5).p > stored.table.p).all()
    monkeypatch.setattr(steps, "fit_block", None)
    folder = shutil.copytree(STORED / "checkpoint-2", tmp_path / "checkpoint")
    resumed = mb.fold_change(data, "~ tissue", draws=200, checkpoint=folder)
    assert_frame_equal(resumed.table, stored.table)
    assert stored.settings["ratio"] == resumed.settings["ratio"] == "geometric means"


def test_format_3_opens_and_resumes(tmp_path):
    folder = Path(shutil.copytree(STORED / "format-3", tmp_path / "copy"))
    data, table = pd.read_csv(folder / "pixels.csv"), pd.read_csv(folder / "table.csv")
    stored = load_fold_change(folder / "result.zip", data=data)
    call = {name: stored.settings[name] for name in ("formula", "draws")}
    resumed = mb.fold_change(data, **call, checkpoint=folder / "checkpoint")
    for result in (stored, resumed):
        np.testing.assert_allclose(result.table[["log_fc", "p"]], table[["log_fc", "p"]], 1e-10)


def test_format_4_opens_and_resumes_with_nothing_fitted_again(data, tmp_path, monkeypatch):
    stored = load_fold_change(STORED / "format-4" / "result.zip", data=data)
    folder = shutil.copytree(STORED / "format-4" / "checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr(steps, "fit_block", None)
    monkeypatch.setattr(steps, "posteriors", None)
    resumed = mb.fold_change(data, "~ tissue", draws=10, checkpoint=folder)
    assert_frame_equal(resumed.table, stored.table, check_exact=True)


@pytest.mark.parametrize("levels", [["b", "a"], ["0 - 5", "5 - 10", "10 - 15"], list("dacb")])
def test_levels_are_found_again_in_a_result_with_no_design(levels):
    table = simulate_study(subjects=8, side=3, seed=0)
    table["age"] = pd.Categorical.from_codes(table.subject % len(levels), levels)
    scan = mb.fold_change(table, "~ age + tissue", draws=10)._scan
    assert levels_in(scan.labels) == {"age": levels, "tissue": ["margin", "tumour"]} == scan.levels


# A simulated study with zeros, a column of slides, and pixels that are empty in every ion.
STUDY = STORED / "study-3"
TWO = ["500.0", "501.0"]
CALLS = {
    "interaction": {"formula": "~ group * tissue", "draws": 20},
    "adjusted": {
        "formula": "~ group * tissue", "adjust": "factors", "features": [*TWO, "502.0"],
        "slide": "slide",
    },
    "dose": {"formula": "~ dose", "features": TWO},
    "two-part": {"zeros": "two-part", "features": TWO},
    "shared": {"variances": "overall", "features": TWO[:1], "draws": 200},
    "published": {"variant": "published", "features": TWO, "draws": 200},
}  # fmt: skip


@pytest.fixture
def study():
    return pd.read_csv(STUDY / "pixels.csv")


def repeat(study, case, **options):
    call = {"formula": "~ tissue", "draws": 100, "workers": 1} | CALLS[case] | options
    return mb.fold_change(study if case == "dose" else study.drop(columns="dose"), **call)


def answers(result):
    formula = result.settings["formula"]
    found = {"table": result.table, "beyond": result.beyond(1.5)}
    found["test"] = result.test(formula.split()[-1])
    return found | ({"by": result.pairwise("tissue", by="group")} if "*" in formula else {})


def stored_answer(case, question):
    rows = pd.read_csv(STUDY / "answers.csv").query("case == @case and question == @question")
    return rows.drop(columns=["case", "question"]).dropna(axis=1).reset_index(drop=True)


def is_usable(result, case):
    assert result.settings["ratio"] == ("means" if case == "two-part" else "geometric means")
    assert result.settings["slide"] == CALLS[case].get("slide")
    words = result.summary() + result.methods()
    assert "left out" not in words and ("geometric" in words) == (case != "two-part")
    assert result.fit(500).surface.fitted.std() > 0


@pytest.mark.parametrize("case", CALLS)
def test_a_result_of_format_3_gives_the_answers_that_it_gave(study, case, tmp_path):
    result = load_fold_change(STUDY / f"{case}.zip", data=study)
    result.save(tmp_path / "again.zip")
    for own in (result, load_fold_change(tmp_path / "again.zip", data=study)):
        for question, table in answers(own).items():
            # The table is stored. The other answers are integrated again, on today's nodes.
            stored, error = stored_answer(case, question), 1e-6 if question == "table" else 0.03
            np.testing.assert_allclose(np.log(table.p), np.log(stored.p), error, error)
            for name in stored.columns.drop("p"):
                assert ((table[name] - stored[name]).abs() < error * stored.sd).all()
        is_usable(own, case)


@pytest.mark.parametrize("case", CALLS)
def test_a_finished_checkpoint_of_format_3_gives_its_numbers(study, case, tmp_path):
    folder = Path(shutil.copytree(STUDY / case, tmp_path / case))
    result, columns = repeat(study, case, checkpoint=folder), ["log_fc", "sd", "p"]
    assert_frame_equal(result.table[columns], stored_answer(case, "table")[columns], rtol=1e-6)
    is_usable(result, case)
    if case == "adjusted":  # from 200 draws, and so good to a few tenths of an sd
        stored = stored_answer(case, "by")
        assert ((answers(result)["by"].log_fc - stored.log_fc).abs() < 0.3 * stored.sd).all()
    assert files(folder) == files(STUDY / case) and len(files(folder)) == len([*folder.iterdir()])
    with refused("checkpoint.other_settings", settings=["seed"]):
        repeat(study, case, checkpoint=folder, seed=2)
    with refused("checkpoint.other_data"):
        repeat(study.assign(**{"500.0": study["501.0"]}), case, checkpoint=folder)


def test_an_unfinished_checkpoint_of_format_3_is_recomputed_as_a_new_call_is(study, tmp_path):
    folder = Path(shutil.copytree(STUDY / "two-part", tmp_path / "saved"))
    (folder / "outcome-000000.zip").unlink()
    before, fresh = files(folder), repeat(study, "two-part", seed=1)
    with warned("checkpoint.earlier_model"):
        result = repeat(study, "two-part", checkpoint=folder)
    assert result.settings == fresh.settings and result.settings["slide"] == "slide"
    assert_frame_equal(result.table, fresh.table)
    assert_frame_equal(repeat(study, "two-part", checkpoint=folder).table, fresh.table)
    assert files(folder) == before and files(folder / "format-4")


def test_the_published_variant_keeps_its_finished_features(study, tmp_path, monkeypatch):
    folder = Path(shutil.copytree(STUDY / "published", tmp_path / "saved"))
    (folder / "outcome-000001.zip").unlink()
    monkeypatch.setattr(steps, "sample_feature", lambda *_: [Outcome("not converged")])
    table = repeat(study, "published", checkpoint=folder).table
    assert table.status.tolist() == ["ok", "not converged"]
    assert table.log_fc[0] == pytest.approx(stored_answer("published", "table").log_fc[0])
