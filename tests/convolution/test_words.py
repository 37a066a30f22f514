"""The methods paragraph, a report's findings and the advice follow from what was done."""

import anndata
import numpy as np
import pandas as pd
import pytest

import msibook as mb
from expect import found, kinds
from msibook.convolution import simulate_study
from msibook.convolution._present import words
from msibook.workflow import Answer


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10} | options)


def methods(result, by=None, beyond=None, test=()):
    said = list(words.methods(result._tables, words.Question(0.05, by, beyond, test)))
    assert " ".join(said) == result.methods(by=by, beyond=beyond, test=test)
    return said


@pytest.fixture(scope="module")
def table():
    table = simulate_study(fold_change=[6, 1, 1, 1, 1], subjects=12, side=4, roi_sd=0.1, seed=0)
    return table.assign(group=np.array(list("abc"))[table.subject % 3])


def test_the_methods_name_each_option_that_was_changed(table):
    obs = table[["x", "y", "tissue", "subject"]].rename(index=str)
    obs = obs.assign(x=obs.x + 9 * table.roi.to_numpy(), side=obs.y > 2)
    image = anndata.AnnData(obs=obs, layers={"raw": table[["500.0"]].to_numpy()})
    options = {"sites": "5x", "kernel_sd": 2, "process_by": "side", "layer": "raw"}
    said = methods(fit(image, roi=None, subject=None, **options))
    assert {"scan_methods.no_roi", "scan_methods.no_subject"} < set(kinds(said))
    found(said, "scan_methods.layer", layer="raw")
    found(said, "scan_methods.structure", structure="5x")
    found(said, "scan_methods.given", sd=2)
    found(said, "scan_methods.process_by", column="side")
    found(said, "scan_methods.own_variance", factors="tissue")
    found(methods(fit(table, sites=[[1, 1], [4, 4]])), "scan_methods.sites", count=2)


def test_the_methods_and_the_findings_name_the_question(table):
    result = fit(table, "~ group * tissue", adjust="median")
    question = {"by": "group", "beyond": 1.2, "test": ["tissue", "group:tissue"]}
    said = methods(result, **question)
    assert {"scan_methods.median", "scan_methods.relative"} < set(kinds(said))
    found(said, "scan_methods.rate_by", alpha=0.05, by="group")
    found(said, "scan_methods.beyond", fold_change=1.2)
    found(said, "scan_methods.test", term="group:tissue")
    said = Answer(result, ["group", "tissue"], **question).findings()
    found(said, "answer.beyond", fold_change=1.2)
    found(said, "answer.test", term="tissue", count=1, features=["500.0"])
    found(said, "answer.empty_test", term="group:tissue")
    found(said, "answer.relative", median=True)
    found(Answer(result, ["group", "tissue"]).findings(), "answer.many", count=5, tested=5)


@pytest.mark.parametrize(
    ("statistic", "observed", "options", "fault", "remedy"),
    [
        ("share of zeros", 0.9, {}, "zeros", "area"),
        ("mean", 0.1, {"zeros": "censored"}, "mean", "learn_zeros"),
        ("sd", 0.9, {}, "sd", "tissues"),
        ("neighbour semivariance", 0.9, {}, "semivariance", "stripes"),
        ("neighbour semivariance", 0.1, {}, "semivariance", "smoothed"),
        ("neighbour semivariance", 0.1, {"kernel_sd": 3}, "semivariance", "variogram"),
    ],
)
def test_advice_suits_the_misfit(pixels, statistic, observed, options, fault, remedy):
    row = {"observed": observed, "lower": 0.4, "upper": 0.5, "inside": False}
    said = fit(pixels, **options).fit().advice(pd.DataFrame(row, [statistic]))
    found(said, "advice.failed", feature="intensity", statistic=statistic, observed=observed)
    found(said, f"advice.{fault}", high=observed > 0.5)
    found(said, f"advice.{remedy}")
