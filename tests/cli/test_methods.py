"""Each notebook, on its example and on input unlike it, against the truth or a direct call."""

import ast
import inspect
import logging
import re
import shutil

import nbformat
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from msibook.cli import _notebook
from msibook.cli._methods import METHODS

QUICK = "--draws 200 --kernel-sd 1"
EUROPEAN = {"sep": ";", "decimal": ",", "encoding": "cp1252"}


def results(name="results", folder="out"):
    return pd.read_csv(f"{folder}/{name}.csv", dtype={"feature": str})


def same_numbers(table, expected):
    numbers = expected.select_dtypes("number").reset_index(drop=True).astype(float)
    assert_frame_equal(table[numbers.columns], numbers, check_dtype=False, rtol=1e-6)


def test_fold_change_example(run, report, tmp_path):
    run("fold-change --example --out out")
    table = results().set_index("feature")
    assert list(table.index[table["q"] < 0.05]) == ["500.0", "503.0"]
    assert (abs(table["log_fc"] - np.log([3, 1, 1, 1 / 3, 1, 1])) < 3 * table["sd"]).all()
    saved = mb.convolution.load_fold_change(
        "out/results.zip", data=mb.read_image("out/example/pixels.csv")
    )
    same_numbers(results(), saved.table)
    assert len(saved.fit("500.0").surface) == 1000
    page = report(tmp_path / "out")
    assert page.names.count("img") == 8 and "detection curve: the chance" in page.text
    assert "For tumour against margin, feature 50" in page.text and "[T." not in page.text
    best = table.loc["500.0"]
    assert f"{best['fold_change_lower']:#.3g} to {best['fold_change_upper']:#.3g}" in page.text
    assert f"{best['ratio_of_means']:.3g}" in page.text and f"{best['log2_fc']:.3g}" in page.text
    assert "Miller et al. 2020" in page.text and f"msibook {mb.__version__}" in page.text
    effects = "random effects (an intercept for each subject, an intercept for each ROI) and"
    assert effects in page.text


def test_methods_paragraph_names_the_effects_of_the_design(run, report, tmp_path):
    pixels = mb.convolution.simulate_study(subjects=6, side=5, seed=0)
    pixels.assign(subject=pixels["subject"] % 3).to_csv("pixels.csv", index=False)
    run(f"fold-change pixels.csv --formula '~ tissue' --features intensity {QUICK} --out out")
    effects = "each subject in each condition, an intercept for each ROI)"
    assert effects in report(tmp_path / "out").text


def test_colocalize_example_and_its_notebook_run_again(run, run_cells, contents, tmp_path):
    run("colocalize --example --out out --neighbours 4")
    table = results()
    best = table.nsmallest(6, "p")
    assert (best["feature_a"].str[0] == best["feature_b"].str[0]).all() and best["q"].max() < 0.05
    notebook, before = nbformat.read("out/colocalize.ipynb", 4), contents(tmp_path)
    nbformat.validate(notebook)
    variables = run_cells(notebook.cells, tmp_path / "out")
    assert variables["neighbours"] == 4 and contents(tmp_path) == before
    same_numbers(table, variables["result"].table)


def test_markers_example(run):
    run("markers --example --out out --permutations 3 --folds 3")
    assert results()["rank"].value_counts().to_dict() == {"Species": 18, "Genus": 6, "Phylum": 2}
    assert results()["taxon"].nunique() == 26


def test_meet_in_the_middle_example(run):
    run("meet-in-the-middle --example --out out")
    effects = results().set_index("effect").loc[["direct", "indirect"]]
    assert (abs(effects["log_or"] - 0.3) < 3 * effects["se"]).all()
    assert (effects["lower"] > 1).all()


def test_european_table_with_other_names_and_three_levels(run, report, tmp_path):
    pixels = mb.convolution.simulate_study(fold_change=[3, 1], subjects=6, side=6, seed=2)
    diet = np.array(["fett", "süß", "normal"])[pixels["subject"].astype(int) % 3]
    pixels = pixels.assign(diet=diet)
    names = {"subject": "Maus Nr", "roi": "Region", "tissue": "Gewebe-Typ", "x": "X", "y": "Y"}
    pixels.rename(columns=names).to_csv("Maße.csv", index=False, **EUROPEAN)
    run(
        "fold-change Maße.csv --formula '~ `Gewebe-Typ` + diet' --roi Region --subject 'Maus Nr' "
        f"--reference diet=normal Gewebe-Typ=tumour {QUICK} --out out"
    )
    table = results().query("feature == '500.0'").set_index("term")
    assert list(table.index) == ["Gewebe-Typ[T.margin]", "diet[T.fett]", "diet[T.süß]"]
    assert abs(table["log_fc"].iloc[0] + np.log(3)) < 3 * table["sd"].iloc[0] < np.log(3)
    assert results("results-pairwise")["term"].nunique() == 3
    text = report(tmp_path / "out").text
    assert "read as Windows-1252" in text and "diet süß against fett" in text and "[T." not in text


def test_sample_sheet_of_imzml_files(run, report, tmp_path):
    mb.io.simulate_files("study", side=12, seed=1)
    run(
        "fold-change study/samples.csv --formula '~ tissue' --mask --normalise median --ppm 50 "
        f"--mz 703.575 725.557 734.569 756.551 --features 734.569 {QUICK} --out out"
    )
    study = mb.read_study("study/samples.csv", mz=[703.575, 725.557, 734.569, 756.551], ppm=50)
    study = mb.io.normalise(study[mb.io.tissue_mask(study).to_numpy()].copy(), method="median")
    direct = mb.fold_change(study, "~ tissue", features=["734.569"], draws=200, kernel_sd=1, seed=0)
    same_numbers(results(), direct.table)
    text = report(tmp_path / "out").text
    assert f"{576 - study.n_obs} of 576 pixels were left out" in text and "within 50 ppm" in text


def test_public_microarray(run, outside_files):
    for path in (outside_files / "imzml/galaxy").glob("*40pixel*"):
        shutil.copy(path, ".")
    run(
        "fold-change Combat_40pixel.imzML --annotations annotation_40pixel_groupcomparison.tabular "
        "--formula '~ Tissue' --subject Sample --roi Tissue --features 1111.6337 --out out"
    )
    assert results()[["term", "status"]].values.tolist() == [["Tissue[T.Tumor]", "ok"]]


def test_real_scils_pair(run, real_data):
    for path in real_data("tumours").glob("ExampleTumor2-*"):
        shutil.copy(path, ".")
    run("colocalize ExampleTumor2-Reg.csv ExampleTumor2-colData.csv --top 5 --out out")
    assert len(results()) == 10 and len(results("results-features")) == 99


def test_groups_of_sections(run):
    image = mb.colocalization.simulate_maps(side=20, samples=4, seed=1)
    pixels = image.obs[["x", "y"]].join(image.to_df())
    for number, (_, rows) in enumerate(pixels.groupby(image.obs["sample"], observed=True)):
        rows.to_csv(f"{number}.csv", index=False)
    sheet = {"file": [f"{n}.csv" for n in range(4)], "diet": ["a", "a", "b", "b"]}
    pd.DataFrame(sheet).to_excel("sheet.xlsx", index=False)
    run("colocalize sheet.xlsx --group diet --out out")
    direct = mb.colocalize(mb.read_study("sheet.xlsx"), sample="sample")
    same_numbers(results(), direct.table)
    same_numbers(results("results-groups"), direct.compare_groups("diet").table)


def test_markers_from_shuffled_tables_are_mapped_in_tissue(run):
    intensities, taxonomy, _ = mb.markers.simulate_isolates(
        branching={"Genus": 2, "Species": 2}, n_noise=5, seed=1
    )
    direct = mb.taxon_markers(intensities, taxonomy)
    taxon = direct.markers["taxon"].iloc[0]
    mb.markers.simulate_infection(direct, {"one": [taxon]}, side=30, radius=4, seed=0).to_csv(
        "tissue.csv", index=False
    )
    intensities.to_csv("a.csv", **EUROPEAN)
    taxonomy.sample(frac=1, random_state=0).to_excel("b.xlsx")
    run("markers a.csv b.xlsx --folds 0 --permutations 0 --image tissue.csv --out out")
    same_numbers(results(), direct.table)
    assert results("results-taxa").set_index("taxon")["n_pixels"].idxmax() == taxon


def test_cohort_with_spectra(run):
    cohort = mb.chemometrics.simulate_cohort(60, n_metabolites=8, seed=1)
    levels = np.exp(0.3 * (cohort.metabolites - cohort.metabolites.mean()))
    spectra = mb.chemometrics.simulate_spectra(levels, seed=1).spectra
    spectra.rename(columns=str).to_parquet("nmr.parquet")
    status = cohort.outcome.map({0: "well", 1: "ill"}).rename("status")
    cohort.exposures.join(status).to_csv("people.csv")
    run(
        "meet-in-the-middle people.csv nmr.parquet --outcome status --case ill --spectra "
        "--exclude -0.2:0.2 --n-components 1 --out out"
    )
    peaks = mb.srv(mb.chemometrics.exclude_regions(spectra, [(-0.2, 0.2)]))
    direct = mb.meet_in_the_middle(
        cohort.exposures, peaks.intensities, cohort.outcome, n_components=1
    )
    same_numbers(results(), direct.table)


def test_dask_scheduler(run):
    distributed = pytest.importorskip("distributed")
    pixels = mb.convolution.simulate_study(fold_change=[2, 1], side=5, seed=1)
    pixels.to_csv("pixels.csv", index=False)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address=None, silence_logs=logging.CRITICAL,
    ) as cluster:  # fmt: skip
        run(
            f"fold-change pixels.csv --formula '~ tissue' {QUICK} --out out "
            f"--scheduler {cluster.scheduler_address}"
        )
        assert cluster.workers[0].state.executed_count == 2  # two steps for the one block
    here = mb.fold_change(mb.read_image("pixels.csv"), "~ tissue", draws=200, kernel_sd=1, seed=0)
    same_numbers(results(), here.table)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_every_option_is_used_and_every_table_is_known(method):
    notebook = _notebook.load(method)
    code = "\n".join(c["source"] for c in notebook["cells"] if c["cell_type"] == "code")
    names = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)]
    options = _notebook.read_options(notebook)
    assert set(options) <= {node.id for node in names if isinstance(node.ctx, ast.Load)}
    if "workflow.Answer" in code:
        code += inspect.getsource(mb.workflow.Answer)
    # A table that the command does not know would outlive --overwrite.
    saved = re.findall(r'(?:tables|tests)\["([\w-]+)"\]', code)
    saved += re.findall(r'"([\w-]+)":', " ".join(re.findall(r"tables \|?= (\{.*)", code)))
    assert set(saved) == set(method.tables)


def test_features_that_are_left_out_still_give_the_pixels_limits(run):
    table = mb.convolution.simulate_study(fold_change=[1] * 20, subject_sd=0.1, seed=0)
    limit = np.where(table["tissue"] == "tumour", 200, 80)[:, None]
    table.iloc[:, 5:] *= table.iloc[:, 5:] > limit
    table.to_csv("pixels.csv", index=False)
    run("fold-change pixels.csv --formula '~ tissue' --features 500.0:502.0 --out out")
    direct = mb.fold_change(table, "~ tissue", features=[500, 501, 502], seed=0).table
    alone = mb.fold_change(table.iloc[:, :8], "~ tissue", seed=0).table
    same_numbers(results(), direct)
    with pytest.raises(AssertionError):  # or the other features would not be shown to matter
        same_numbers(results(), alone)
