"""The tables, the forms that data come in, and the figure."""

import itertools
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from matplotlib.text import Text
from scipy import sparse

import msibook as mb
from expect import found, refused

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def as_anndata(table, convert=np.asarray):
    ions = table.filter(like=".0")
    obs = table.drop(columns=ions.columns).rename(index=str)
    return AnnData(convert(ions.to_numpy()), obs=obs, var=pd.DataFrame(index=ions.columns))


@pytest.fixture
def holed(study):
    """With zeros, scattered missing values, and an ion that one subject lacks."""
    table = study(subjects=4)
    ions = table.filter(like=".0")
    table[ions.columns] = ions.where(ions > 70, 0).mask(ions % 1 < 0.02)
    table.loc[table["subject"] == 1, "503.0"] = np.nan
    return table


def test_the_tables_agree_with_pandas(holed):
    result, ions = mb.check_quality(holed, "~ tissue"), holed.filter(like=".0")
    for table, key in ((result.table, holed["roi"]), (result.conditions, holed["tissue"])):
        zeros, measured = (own.sum(axis=1).groupby(key).sum() for own in (ions == 0, ions.notna()))
        assert np.allclose(table["signal"], ions.sum(axis=1).groupby(key).mean())
        assert np.allclose(table["zeros"], zeros / measured)
        assert table["pixels"].tolist() == key.groupby(key).size().tolist()
    assert result.findings == [] and result.conditions["subjects"].tolist() == [4, 4]


@pytest.mark.parametrize("convert", [np.float32, sparse.csr_matrix, sparse.csc_array])
def test_every_form_and_block_size_gives_one_result(holed, convert, monkeypatch):
    expected, before = mb.check_quality(holed, "~ tissue"), holed.copy()
    monkeypatch.setattr("msibook._core.intensities._CHUNK_VALUES", 3000)
    result = mb.check_quality(as_anndata(holed, convert), "~ tissue")
    pd.testing.assert_frame_equal(result.table, expected.table, rtol=1e-4)
    pd.testing.assert_frame_equal(holed, before)


def test_the_intensities_are_never_copied_whole():
    y, x = np.indices((100, 100)).reshape(2, -1)
    values = np.random.default_rng(0).random((len(x), 1000), np.float32)
    data = AnnData(values, obs=pd.DataFrame({"x": x, "y": y}).rename(index=str))
    check = mb.check_quality
    tracemalloc.start()
    check(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4


def test_without_labels_patches_or_sections_are_the_rois(study):
    table = study(subjects=2, side=6).rename(columns={"subject": "sample"})
    table["x"] += 10 * (table.pop("roi") % 2)
    crumb = table.iloc[[0]].assign(y=-3)
    result = mb.check_quality(pd.concat([table, crumb]))
    assert result.table["roi"].tolist() == ["0/patch 1", "0/patch 2", "1/patch 1", "1/patch 2"]
    assert result.table["pixels"].tolist() == [37, 36, 36, 36]
    table[["x", "y"]] += np.random.default_rng(0).random((len(table), 2))
    scattered = mb.check_quality(table)
    assert scattered.table["roi"].tolist() == ["0", "1"]
    assert found(scattered.notes, "quality_note.no_grid") in scattered.summary()


def test_a_roi_name_may_repeat_between_subjects_or_slides(study):
    table = study(subjects=2, side=3).rename(columns={"subject": "slide"})
    assert mb.check_quality(table, roi="tissue").table["slide"].tolist() == ["0", "0", "1", "1"]
    result = mb.check_quality(study(subjects=2, side=3), "~ tissue", roi="tissue")
    assert result.table["roi"].tolist() == ["0/stroma", "0/tumour", "1/stroma", "1/tumour"]


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.iloc[:1],
        lambda t: t[t["y"] == 0],
        lambda t: t[t["subject"] == 0],
        lambda t: t.loc[:, :"500.0"],
        lambda t: t.assign(tissue="stroma"),
        lambda t: t.assign(**dict.fromkeys(t.filter(like=".0"), 7)),
        lambda t: t.assign(**{"500.0": 0.0, "501.0": np.nan, "502.0": -1.0}),
        lambda t: t.assign(slide=np.where(t["subject"] == 0, None, "a")),
    ],
)
def test_odd_studies_give_a_result_and_a_figure(study, change):
    result = mb.check_quality(change(study(subjects=3, side=6)), "~ tissue")
    assert result.findings == [] and "nan" not in result.summary().split()
    plt.close(result.plot())


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_an_empty_roi_is_outlying(study, value):
    table = study(side=8)
    table.loc[table["roi"] == 4, "500.0":] = value
    result = mb.check_quality(table, "~ tissue")
    assert result.table["outlying"].tolist() == [k == 4 for k in range(12)]
    plt.close(result.plot())


def test_bad_input_is_refused_by_name(study, scaled):
    table = study(subjects=2, side=3)
    blank, infinite = table.assign(tissue=None), table.assign(**{"501.0": np.inf})
    cases = [
        (table, {"roi": "region"}, "pixels.no_column", {"absent": ["region"]}),
        (table, {"slide": "glass"}, "pixels.no_column", {"absent": ["glass"]}),
        (table, {"formula": "~ dose"}, "pixels.no_column", {"absent": ["dose"]}),
        (table, {"formula": 3}, "quality_input.formula", {"formula": 3}),
        (blank, {"formula": "~ tissue"}, "unusable.blank", {"column": "tissue"}),
        (infinite, {}, "unusable.infinite", {"feature": "501.0", "row": 0}),
        (scaled(table, np.zeros(len(table))), {}, "quality_input.no_signal", {}),
        ("study.csv", {}, "pixels.type", {}),
    ]
    for data, options, kind, values in cases:
        with refused(kind, **values):
            mb.check_quality(data, **options)
    with refused("quality_input.no_slides"):
        mb.check_quality(table).plot_pca(by="slide")


@pytest.mark.parametrize(("subjects", "formula"), [(1, None), (41, None), (41, "~ tissue * diet")])
def test_no_labels_overlap_or_leave_the_figure(study, subjects, formula):
    table = study(subjects=subjects, paired=subjects > 1, side=4, ions=8)
    table = table.assign(diet=table["subject"] % 3, slide=table["subject"] % 9)
    for name in ("roi", "tissue", "diet", "slide"):
        table[name] = "A $very long name, " + table[name].astype(str) + ", that goes on and on"
    figure = mb.check_quality(table, formula).plot()
    drawn = {}
    with pytest.MonkeyPatch.context() as patch:
        figure.canvas.draw()
        draw = Text.draw

        def record(text, renderer):
            if text.get_visible() and text.get_text():
                drawn[text] = text.get_window_extent(renderer)
            draw(text, renderer)

        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    plt.close(figure)
    assert figure.get_figwidth() <= 8.5 and len(drawn) > 15
    for text, box in drawn.items():
        assert figure.bbox.padded(1).contains(*box.p0) and figure.bbox.padded(1).contains(
            *box.p1
        ), text
    for (a, one), (b, other) in itertools.combinations(drawn.items(), 2):
        assert not one.overlaps(other), (a, b)
