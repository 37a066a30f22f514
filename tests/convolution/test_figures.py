"""A result's figures show its data, whole and legibly; its checks say what to change."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import msibook as mb
from expect import found, refused
from msibook._draw.labels import told_apart
from msibook.convolution import load_fold_change, simulate_study


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def pixels():
    study = simulate_study(fold_change=[3, 1, 0.4, 1, 1, 1], side=5, seed=0)
    return study.sample(frac=1, random_state=0)  # figures must not rely on the rows' order


@pytest.fixture(scope="module")
def result(pixels):
    return mb.fold_change(pixels, "~ tissue", seed=0)


def sections(count, name="{}"):
    """Each subject has one section, half margin and half tumour."""
    rng = np.random.default_rng(0)
    x, y = np.mgrid[:6, :4].reshape(2, -1)
    features = [name.format(500 + 7 * k) for k in range(12)]
    parts = []
    for subject in range(count):
        levels = rng.normal(5, 0.1, 12) + np.outer(x >= 3, np.linspace(-1.5, 1.5, 12))
        logs = rng.normal(levels, 0.1)
        tissue = np.where(x >= 3, name.format("tumour"), name.format("margin"))
        labels = {"x": x, "y": y, "subject": name.format(subject), "tissue": tissue}
        parts.append(pd.DataFrame(np.exp(logs), columns=features).assign(**labels))
    return mb.fold_change(pd.concat(parts), "~ tissue", roi="tissue", features=features), features


def overlaps(figure):
    """The pairs of texts that touch. Only those that are really drawn count."""
    drawn, draw = {}, Text.draw

    def note(text, renderer):
        if text.get_visible() and text.get_text().strip():
            drawn[id(text)] = text.get_text(), Text.get_window_extent(text, renderer).padded(-0.5)
        draw(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", note)
        figure.canvas.draw()
    assert len(drawn) > 5
    return [(a, b) for (a, p), (b, q) in itertools.combinations(drawn.values(), 2) if p.overlaps(q)]


@pytest.mark.parametrize("count", [4, 41])
def test_every_section_is_drawn_and_no_labels_overlap(count):
    result, features = sections(count, "A $long$ name, WWWW, with {} in the middle of it all")
    figure = result.plot_hit(features[0])
    images = [ax.images[0] for ax in figure.axes if ax.images]
    assert len(images) == count and len({image.get_clim() for image in images}) == 1
    heatmap = result.plot_heatmap()
    assert len({label.get_text() for label in heatmap.get_yticklabels()}) == 2 * count
    volcano = result.plot_volcano(labels=10, ax=plt.subplots(figsize=(4, 3))[1])
    assert len({text.get_text() for text in volcano.texts}) == 10
    for own in (figure, heatmap.figure, volcano.figure):
        assert own.get_figwidth() <= 8.5 and overlaps(own) == []


def test_the_images_and_borders_are_the_data():
    result, features = sections(4)
    ax = result.plot_hit(features[-1]).axes[0]
    image = ax.images[0].get_array()
    assert image[:, 3:].min() > 2 * image[:, :3].max()
    margin, tumour = (np.concatenate(lines.get_segments()) for lines in ax.collections)
    assert [*tumour.min(axis=0), *tumour.max(axis=0)] == [2.5, -0.5, 5.5, 3.5]
    assert margin[:, 0].max() == 2.5


def test_dots_are_subjects_means_with_pairs_joined(pixels, result):
    means = pixels.groupby(["subject", "tissue"], observed=True)["500.0"].mean().unstack()
    ax = result.plot_subjects(500)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["margin", "tumour"]
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], means)


def test_unpaired_dots_are_not_joined_and_no_signal_is_shown(pixels):
    pixels = pixels.assign(subject=pixels["roi"])
    pixels.loc[pixels["roi"] == 1, "500.0"] = 0
    ax = mb.fold_change(pixels, "~ tissue", features=["500.0"]).plot_subjects()
    seen, unseen = (dots.get_offsets() for dots in ax.collections)
    assert not ax.lines and (len(seen), len(unseen)) == (9, 1) and unseen[0, 1] < seen[:, 1].min()


def test_dots_along_a_number(pixels):
    aged = pixels.assign(age=10.0 * pixels["subject"].astype(int))
    ax = mb.fold_change(aged, "~ tissue + age", features=["500.0"]).plot_subjects(term="age")
    means = aged.groupby("age")["500.0"].mean().reset_index()
    np.testing.assert_allclose(ax.collections[0].get_offsets(), means)


def test_adjusted_dots_lose_what_all_features_share(pixels):
    brighter = pixels.copy()
    brighter.loc[:, "500.0":] = pixels.loc[:, "500.0":].mul(
        1 + 9 * (pixels["tissue"] == "tumour"), 0
    )
    ax = mb.fold_change(brighter, "~ tissue", adjust="median").plot_subjects(500)
    ratio = np.exp(np.mean([np.diff(np.log(line.get_ydata())) for line in ax.lines]))
    assert 2 < ratio < 4.5  # 3, not 30


def test_the_heat_map_holds_each_rois_mean(pixels, result):
    logs = np.log2(pixels.groupby(["tissue", "roi"], observed=True)[["502.0", "500.0"]].mean())
    cells = result.plot_heatmap([502, 500]).images[0].get_array()
    np.testing.assert_allclose(np.ma.compress_rows(cells), logs - logs.mean())


def test_figures_follow_the_table_that_they_are_given(result):
    strict = result.beyond(10)
    assert len(result.plot_volcano(labels=5).texts) == (result.table["q"] < 0.05).sum() > 0
    assert len(result.plot_volcano(labels=5, table=strict).texts) == 0
    bars = result.plot_p_values(table=strict).patches
    assert [bar.get_height() for bar in bars] == list(np.histogram(strict["p"], 20, (0, 1))[0])
    with refused("fold_change.other_table"):
        result.plot_volcano(table=result.test("tissue"))
    with refused("fold_change.no_term", term="sex"):
        result.plot_hit(500, "sex")


def test_a_stored_result_has_its_methods_but_needs_pixels_for_images(result, tmp_path):
    result.save(tmp_path / "result.zip")
    stored = load_fold_change(tmp_path / "result.zip")
    assert stored.methods(alpha=0.1) == result.methods(alpha=0.1)
    assert "6 features in 250 pixels" in stored.methods() and "held at 0.05" in stored.methods()
    with refused("stored.needs_pixels"):
        stored.plot_hit(500)


def test_shortened_names_stay_different():
    names = [f"{'a' * 30}{k}{'b' * 30}{j}{'c' * 30}" for k in range(3) for j in range(3)]
    assert len(set(told_apart(names, 16))) == 9 and told_apart(["x", "x"], 16) == ["x", "x"]


@pytest.mark.parametrize(
    ("factor", "remedy"), [(1, None), (30, "hot_spots"), (1 / 30, "background")]
)
def test_a_failed_check_says_what_to_change(factor, remedy):
    pixels = simulate_study(seed=0)
    pixels.loc[np.random.default_rng(0).random(len(pixels)) < 0.03, "intensity"] *= factor
    fit = mb.fold_change(pixels, "~ tissue", seed=0).fit()
    advice = fit.advice(fit.check(40))
    assert advice == [] if remedy is None else found(advice, f"advice.{remedy}")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_neighbours_are_found_at_each_rois_own_step(pixels):
    def check(data):
        return mb.fold_change(data, "~ tissue", features=["500.0"], seed=0).fit().check(10)

    step, name = np.where(pixels["roi"].astype(int) > 5, 5, 2), "neighbour semivariance"
    stretched = check(pixels.assign(x=pixels["x"] * step, y=pixels["y"] * step))
    assert stretched["observed"][name] == pytest.approx(check(pixels)["observed"][name])
    assert name not in check(pixels[pixels["x"] == pixels["x"].min()]).index


def test_volcano_numbers_both_a_halving_and_a_doubling():
    pixels = simulate_study(fold_change=[0.45, 1, 2.4], latent_sd=0.1, seed=0)
    ax = mb.fold_change(pixels, "~ tissue", seed=0).plot_volcano()
    assert {0.5, 1, 2} <= set(ax.get_xticks())
